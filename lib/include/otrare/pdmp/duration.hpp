#pragma once

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "otrare/require.hpp"

namespace otrare::pdmp {

// The law of a duration, as its cumulative hazard. That is linear between the given ages, and beyond the
// last.
class Duration {
 public:
  // Both start at 0. The ages rise strictly; the hazards do not fall, and rise at the end.
  Duration(std::vector<double> ages, std::vector<double> hazards)
      : ages_(std::move(ages)), hazards_(std::move(hazards)) {
    const std::size_t size = ages_.size();
    bool is_valid = size >= 2 && hazards_.size() == size && ages_[0] == 0 && hazards_[0] == 0 &&
                    hazards_[size - 1] > hazards_[size - 2];
    for (std::size_t k = 1; is_valid && k < size; ++k)
      is_valid = ages_[k] > ages_[k - 1] && hazards_[k] >= hazards_[k - 1];
    require(is_valid, "a duration needs rising ages and hazards, from 0");
  }

  double cumulative(double age) const {
    const std::size_t k = piece(ages_, age);
    return age > 0 ? hazards_[k] + (age - ages_[k]) * slope(k) : 0;
  }
  double hazard(double age) const { return slope(piece(ages_, age)); }
  // The chance of lasting so much longer.
  double survival(double more, double age = 0) const {
    return std::exp(cumulative(age) - cumulative(age + more));
  }
  // Infinite for an infinite hazard.
  double age_at(double cumulative) const {
    const std::size_t k = piece(hazards_, cumulative);
    return ages_[k] + (cumulative - hazards_[k]) / slope(k);
  }

 private:
  static std::size_t piece(const std::vector<double>& ends, double value) {
    return std::upper_bound(ends.begin() + 1, ends.end() - 1, value) - ends.begin() - 1;
  }
  double slope(std::size_t k) const { return (hazards_[k + 1] - hazards_[k]) / (ages_[k + 1] - ages_[k]); }

  std::vector<double> ages_, hazards_;
};

}  // namespace otrare::pdmp
