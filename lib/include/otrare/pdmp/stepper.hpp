#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <vector>

namespace otrare::pdmp {

// One step of Dormand and Prince's method of order 5, with its interpolant. The caller supplies the slope of
// each stage in turn, so that many steppers can share one call of the user's functions.
class Stepper {
 public:
  static constexpr int kStages = 7;

  void reset(std::size_t size) {
    start.assign(size, 0);
    slopes_.assign(kStages * size, 0);
  }
  double* slope(int stage) { return &slopes_[stage * start.size()]; }
  static double fraction(int stage) { return kFractions[stage]; }

  // Entry j of the point at which the slope of a stage is needed. The last stage is at the end of the step.
  double stage_value(int stage, std::size_t j) const {
    return start[j] + length * combine(kTableau[stage], j);
  }
  double error(std::size_t j) const { return std::abs(length * combine(kErrors, j)); }

  // Entry j at a fraction of the step, and its slope there.
  double value(double fraction, std::size_t j) const {
    const double rest = 1 - fraction, rise = length * combine(kTableau[kStages - 1], j);
    const double early = length * slopes_[j] - rise,
                 late = rise - length * slopes_[(kStages - 1) * start.size() + j] - early;
    return start[j] +
           fraction * (rise + rest * (early + fraction * (late + rest * length * combine(kDense, j))));
  }
  double slope_at(double fraction, std::size_t j) const {
    return (value(fraction + 1e-4, j) - value(fraction - 1e-4, j)) / (2e-4 * length);
  }

  // Moves to the end of the step, whose last slope is the next one's first.
  void advance() {
    for (std::size_t j = 0; j < start.size(); ++j) start[j] = stage_value(kStages - 1, j);
    std::copy_n(slope(kStages - 1), start.size(), slope(0));
  }

  std::vector<double> start;
  double length = 0;

 private:
  double combine(const double (&weights)[kStages], std::size_t j) const {
    double sum = 0;
    // The slopes of stages to come may be left over from a rejected step, and not even finite.
    for (int stage = 0; stage < kStages; ++stage)
      sum += weights[stage] == 0 ? 0 : weights[stage] * slopes_[stage * start.size() + j];
    return sum;
  }

  static constexpr double kFractions[kStages] = {0, 1 / 5., 3 / 10., 4 / 5., 8 / 9., 1, 1};
  static constexpr double kTableau[kStages][kStages] = {
      {},
      {1 / 5.},
      {3 / 40., 9 / 40.},
      {44 / 45., -56 / 15., 32 / 9.},
      {19372 / 6561., -25360 / 2187., 64448 / 6561., -212 / 729.},
      {9017 / 3168., -355 / 33., 46732 / 5247., 49 / 176., -5103 / 18656.},
      {35 / 384., 0, 500 / 1113., 125 / 192., -2187 / 6784., 11 / 84.}};
  static constexpr double kErrors[kStages] = {71 / 57600.,      0,         -71 / 16695., 71 / 1920.,
                                              -17253 / 339200., 22 / 525., -1 / 40.};
  static constexpr double kDense[kStages] = {-12715105075 / 11282082432.,  0,
                                             87487479700 / 32700410799.,   -10690763975 / 1880347072.,
                                             701980252875 / 199316789632., -1453857185 / 822651844.,
                                             69997945 / 29380423.};

  std::vector<double> slopes_;
};

}  // namespace otrare::pdmp
