#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "otrare/random.hpp"

namespace otrare {

// What dominance leaves undecided in the unit cube, when failure is a lower set: a failing point decides all
// that is below it, a safe point all that is above.
//
// The region is a set of disjoint boxes under a tree of bounding boxes. Every volume is a sum of products of
// positive lengths, so none loses digits however small it is. The number of boxes grows fast with the
// dimension; near `most_boxes` small cuts are skipped, which leaves the region too large and the bounds
// looser, but still true.
class UndecidedRegion {
 public:
  enum class Side { kBelow, kAbove };

  UndecidedRegion(std::size_t dimension, std::size_t most_boxes);

  // Removes the orthant on one side of a point of the cube.
  void remove(const double* point, Side side);
  // About the volume that remove() would take.
  double gain(const double* point, Side side) const;
  // A uniform draw; the volume must be positive.
  void sample(Random& random, double* point) const;

  std::size_t dimension() const { return dimension_; }
  double volume() const { return root_ == kNone ? 0 : nodes_[root_].volume; }
  double failed_volume() const { return failed_volume_; }
  std::size_t boxes() const { return boxes_; }
  bool is_exact() const { return is_exact_; }

 private:
  using Id = std::uint32_t;
  static constexpr Id kNone = ~Id{0};
  struct Node {
    Id left, right;  // kNone for a box
    double volume;
  };
  enum class Overlap { kNothing, kPart, kWhole };

  Overlap overlap(Id node, const double* point, Side side) const;
  double shared_volume(Id box, const double* point, Side side) const;
  double gain(Id node, const double* point, Side side) const;
  // These return the node that takes the place of the given one.
  Id remove(Id node, const double* point, Side side, std::size_t depth);
  Id cut(Id box, const double* point, Side side);
  Id join(Id left, Id right, Id node = kNone);
  Id balanced(Id* first, Id* last, std::size_t axis);
  void dismantle(Id node, std::vector<Id>& boxes);
  Id allocate();
  void measure(Id box);
  double* lower(Id node) { return &corners_[2 * dimension_ * node]; }
  double* upper(Id node) { return lower(node) + dimension_; }
  const double* lower(Id node) const { return &corners_[2 * dimension_ * node]; }
  const double* upper(Id node) const { return lower(node) + dimension_; }

  std::size_t dimension_, most_boxes_, boxes_ = 1, depth_ = 0;
  std::vector<Node> nodes_;
  std::vector<double> corners_;
  std::vector<Id> free_;
  Id root_;
  double failed_volume_ = 0, least_cut_ = 0;
  bool is_exact_ = true;
};

}  // namespace otrare
