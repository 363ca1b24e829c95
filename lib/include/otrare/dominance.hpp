#pragma once

#include <algorithm>
#include <cstddef>
#include <vector>

namespace otrare {

inline bool is_below(const double* first, const double* second, std::size_t dimension) {
  bool below = true;
  for (std::size_t j = 0; j < dimension; ++j) below &= first[j] <= second[j];
  return below;
}

// The maximal points of a lower set, which are all that a dominance test needs. An upper set is the lower set
// of the opposite points.
class Front {
 public:
  explicit Front(std::size_t dimension) : dimension_(dimension) {}

  bool covers(const double* point) const {
    for (std::size_t start = 0; start < points_.size(); start += dimension_)
      if (is_below(point, &points_[start], dimension_)) return true;
    return false;
  }

  void add(const double* point) {
    if (covers(point)) return;
    std::size_t kept = 0;
    for (std::size_t start = 0; start < points_.size(); start += dimension_) {
      if (is_below(&points_[start], point, dimension_)) continue;
      for (std::size_t j = 0; j < dimension_; ++j) points_[kept++] = points_[start + j];
    }
    points_.resize(kept);
    points_.insert(points_.end(), point, point + dimension_);
  }

  std::size_t dimension() const { return dimension_; }

 private:
  std::size_t dimension_;
  std::vector<double> points_;
};

// The first of the points before `row` that contradicts it, or `row` if none does. A point contradicts
// another if it is below it and its value is surely higher: values are given as ranges [low, high].
inline std::size_t find_contradiction(const double* points, const double* lows, const double* highs,
                                      std::size_t row, std::size_t dimension) {
  const double* point = points + row * dimension;
  for (std::size_t i = 0; i < row; ++i) {
    const double* other = points + i * dimension;
    if (lows[i] > highs[row] && is_below(other, point, dimension)) return i;
    if (lows[row] > highs[i] && is_below(point, other, dimension)) return i;
  }
  return row;
}

}  // namespace otrare
