#include "otrare/undecided_region.hpp"

#include <algorithm>

#include "otrare/require.hpp"

namespace otrare {
namespace {

constexpr std::size_t kDeepest = 64;
constexpr double kGainParts =
    3000;  // a subtree smaller than this part of the region is not opened to estimate a gain

}  // namespace

UndecidedRegion::UndecidedRegion(std::size_t dimension, std::size_t most_boxes)
    : dimension_(dimension), most_boxes_(most_boxes) {
  require(dimension >= 1 && dimension <= 10000, "the dimension must be between 1 and 10000");
  require(most_boxes >= 1 && most_boxes < (1u << 30), "the most boxes must be in [1, 2^30)");
  root_ = allocate();
  std::fill_n(upper(root_), dimension_, 1.0);
  measure(root_);
}

UndecidedRegion::Id UndecidedRegion::allocate() {
  if (free_.empty()) {
    free_.push_back(static_cast<Id>(nodes_.size()));
    nodes_.emplace_back();
    corners_.resize(corners_.size() + 2 * dimension_);
  }
  const Id node = free_.back();
  free_.pop_back();
  return node;
}

void UndecidedRegion::measure(Id box) {
  double volume = 1;
  for (std::size_t j = 0; j < dimension_; ++j) volume *= upper(box)[j] - lower(box)[j];
  nodes_[box] = {kNone, kNone, volume};
}

UndecidedRegion::Overlap UndecidedRegion::overlap(Id node, const double* point, Side side) const {
  const double *low = lower(node), *high = upper(node);
  bool touches = true, covers = true;
  for (std::size_t j = 0; j < dimension_; ++j) {
    touches &= side == Side::kBelow ? low[j] < point[j] : high[j] > point[j];
    covers &= side == Side::kBelow ? high[j] <= point[j] : low[j] >= point[j];
  }
  return !touches ? Overlap::kNothing : covers ? Overlap::kWhole : Overlap::kPart;
}

double UndecidedRegion::shared_volume(Id box, const double* point, Side side) const {
  const double *low = lower(box), *high = upper(box);
  double volume = 1;
  for (std::size_t j = 0; j < dimension_; ++j)
    volume *=
        side == Side::kBelow ? std::min(high[j], point[j]) - low[j] : high[j] - std::max(low[j], point[j]);
  return volume;
}

double UndecidedRegion::gain(const double* point, Side side) const {
  return root_ == kNone ? 0 : gain(root_, point, side);
}

double UndecidedRegion::gain(Id node, const double* point, Side side) const {
  const Overlap kind = overlap(node, point, side);
  if (kind != Overlap::kPart) return kind == Overlap::kWhole ? nodes_[node].volume : 0;
  if (nodes_[node].left == kNone) return shared_volume(node, point, side);
  if (nodes_[node].volume * kGainParts < volume()) {
    double bounding = 1;
    for (std::size_t j = 0; j < dimension_; ++j) bounding *= upper(node)[j] - lower(node)[j];
    return bounding > 0 ? nodes_[node].volume * (shared_volume(node, point, side) / bounding) : 0;
  }
  return gain(nodes_[node].left, point, side) + gain(nodes_[node].right, point, side);
}

void UndecidedRegion::remove(const double* point, Side side) {
  require(std::all_of(point, point + dimension_, [](double v) { return v >= 0 && v <= 1; }),
          "the point must be in the unit cube");
  if (root_ == kNone) return;
  // The fuller the tree, the more a cut must remove to be worth new boxes.
  const double fullness = static_cast<double>(boxes_) / static_cast<double>(most_boxes_);
  least_cut_ = fullness < 0.5 ? 0
                              : volume() / static_cast<double>(most_boxes_) * (fullness - 0.5) /
                                    std::max(1 - fullness, 1e-9);
  root_ = remove(root_, point, side, 0);
  if (depth_ > kDeepest && root_ != kNone) {
    std::vector<Id> boxes;
    dismantle(root_, boxes);
    root_ = balanced(boxes.data(), boxes.data() + boxes.size(), 0);
    depth_ = 0;
  }
}

UndecidedRegion::Id UndecidedRegion::remove(Id node, const double* point, Side side, std::size_t depth) {
  depth_ = std::max(depth_, depth);
  const Overlap kind = overlap(node, point, side);
  if (kind == Overlap::kNothing) return node;
  if (kind == Overlap::kWhole) {
    if (side == Side::kBelow) failed_volume_ += nodes_[node].volume;
    std::vector<Id> boxes;
    dismantle(node, boxes);
    free_.insert(free_.end(), boxes.begin(), boxes.end());
    boxes_ -= boxes.size();
    return kNone;
  }
  if (nodes_[node].left == kNone) return cut(node, point, side);
  const Id left = remove(nodes_[node].left, point, side, depth + 1);
  return join(left, remove(nodes_[node].right, point, side, depth + 1), node);
}

// Slices off what lies outside of the orthant, the thickest slice first, which makes the fewest slivers.
UndecidedRegion::Id UndecidedRegion::cut(Id box, const double* point, Side side) {
  std::vector<std::pair<double, std::size_t>> slices;
  for (std::size_t j = 0; j < dimension_; ++j) {
    const double outside = side == Side::kBelow ? upper(box)[j] - point[j] : point[j] - lower(box)[j];
    if (outside > 0) slices.emplace_back(-outside / (upper(box)[j] - lower(box)[j]), j);
  }
  const double removed = shared_volume(box, point, side);
  if (slices.size() > 1 && (removed < least_cut_ || boxes_ >= most_boxes_)) {
    is_exact_ = false;
    return box;
  }
  if (side == Side::kBelow) failed_volume_ += removed;
  std::sort(slices.begin(), slices.end());
  std::vector<Id> pieces;
  for (const auto& slice : slices) {
    const Id piece = allocate();
    std::copy_n(lower(box), 2 * dimension_, lower(piece));
    (side == Side::kBelow ? lower(piece) : upper(piece))[slice.second] = point[slice.second];
    (side == Side::kBelow ? upper(box) : lower(box))[slice.second] = point[slice.second];
    measure(piece);
    pieces.push_back(piece);
  }
  free_.push_back(box);
  boxes_ += pieces.size() - 1;
  Id subtree = kNone;
  for (auto piece = pieces.rbegin(); piece != pieces.rend(); ++piece) subtree = join(*piece, subtree);
  return subtree;
}

// Reuses `node` for the parent, or frees it if a child is missing.
UndecidedRegion::Id UndecidedRegion::join(Id left, Id right, Id node) {
  if (left == kNone || right == kNone) {
    if (node != kNone) free_.push_back(node);
    return left == kNone ? right : left;
  }
  if (node == kNone) node = allocate();
  nodes_[node] = {left, right, nodes_[left].volume + nodes_[right].volume};
  for (std::size_t j = 0; j < dimension_; ++j) {
    lower(node)[j] = std::min(lower(left)[j], lower(right)[j]);
    upper(node)[j] = std::max(upper(left)[j], upper(right)[j]);
  }
  return node;
}

// Lists the boxes of a subtree, and frees its other nodes.
void UndecidedRegion::dismantle(Id node, std::vector<Id>& boxes) {
  if (nodes_[node].left == kNone) return boxes.push_back(node);
  dismantle(nodes_[node].left, boxes);
  dismantle(nodes_[node].right, boxes);
  free_.push_back(node);
}

UndecidedRegion::Id UndecidedRegion::balanced(Id* first, Id* last, std::size_t axis) {
  if (last - first == 1) return *first;
  Id* middle = first + (last - first) / 2;
  std::nth_element(first, middle, last, [&](Id a, Id b) {
    return lower(a)[axis] + upper(a)[axis] < lower(b)[axis] + upper(b)[axis];
  });
  const Id left = balanced(first, middle, (axis + 1) % dimension_);
  return join(left, balanced(middle, last, (axis + 1) % dimension_));
}

void UndecidedRegion::sample(Random& random, double* point) const {
  require(volume() > 0, "nothing is undecided");
  Id node = root_;
  while (nodes_[node].left != kNone)
    node = random.uniform() * nodes_[node].volume < nodes_[nodes_[node].left].volume ? nodes_[node].left
                                                                                     : nodes_[node].right;
  for (std::size_t j = 0; j < dimension_; ++j)
    point[j] = lower(node)[j] + random.uniform() * (upper(node)[j] - lower(node)[j]);
}

}  // namespace otrare
