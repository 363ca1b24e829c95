#pragma once

#include <Eigen/Dense>
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <vector>

namespace otrare::pdmp {

// One step with its interpolant: of Dormand and Prince's method of order 5 or, for a stiff flow, of Shampine
// and Reichelt's Rosenbrock method of order 2. The caller supplies the slope of each stage in turn, so that
// many steppers can share one call of the user's functions. The first stages of an implicit step give its
// Jacobian.
class Stepper {
 public:
  // Only the first `positions` entries act on the slopes.
  void reset(std::size_t size, std::size_t positions) {
    start.assign(size, 0);
    positions_ = static_cast<int>(positions);
    is_implicit_ = false;
    slopes_.assign(std::max(kStages, positions_ + 4) * size, 0);
  }
  int stages() const { return is_implicit_ ? positions_ + 4 : kStages; }
  double error_order() const { return is_implicit_ ? 3 : 5; }
  double* slope(int stage) { return &slopes_[stage * start.size()]; }
  double fraction(int stage) const;
  // To be called once the slopes before this stage are there; for stages(), at the end of the step.
  void prepare(int stage) {
    if (is_implicit_ && stage > positions_ + 1) solve(stage - positions_ - 2);
  }

  // Entry j of the point at which the slope of a stage is needed. The last stage is at the end of the step.
  double stage_value(int stage, std::size_t j) const {
    if (!is_implicit_) return start[j] + length * combine(kTableau[stage], j);
    const int solved = stage - positions_ - 2;
    if (solved >= 0) return start[j] + length * fraction(stage) * increments_(j, solved);
    return start[j] + (stage <= positions_ && stage == static_cast<int>(j) + 1 ? nudge(j) : 0);
  }
  double error(std::size_t j) const {
    return std::abs(length * (is_implicit_
                                  ? (increments_(j, 0) - 2 * increments_(j, 1) + increments_(j, 2)) / 6
                                  : combine(kErrors, j)));
  }

  // Entry j at a fraction of the step, and its slope there.
  double value(double fraction, std::size_t j) const {
    if (is_implicit_)
      return start[j] +
             length * fraction *
                 ((1 - fraction) * increments_(j, 0) + (fraction - 2 * kDiagonal) * increments_(j, 1)) /
                 (1 - 2 * kDiagonal);
    const double rest = 1 - fraction, rise = length * combine(kTableau[kStages - 1], j);
    const double early = length * slopes_[j] - rise,
                 late = rise - length * slopes_[(kStages - 1) * start.size() + j] - early;
    return start[j] +
           fraction * (rise + rest * (early + fraction * (late + rest * length * combine(kDense, j))));
  }
  double slope_at(double fraction, std::size_t j) const {
    return (value(fraction + 1e-4, j) - value(fraction - 1e-4, j)) / (2e-4 * length);
  }

  // Whether stability, not accuracy, has set the length of an explicit step (Hairer and Wanner).
  bool is_at_limit_of_stability() const;
  // Moves to the end of the step, whose last slope is the next one's first.
  void advance(bool is_next_implicit) {
    for (std::size_t j = 0; j < start.size(); ++j) start[j] = stage_value(stages() - 1, j);
    std::copy_n(slope(stages() - 1), start.size(), slope(0));
    is_implicit_ = is_next_implicit;
  }

  std::vector<double> start;
  double length = 0;

 private:
  static constexpr int kStages = 7;
  static constexpr double kDiagonal = 0.29289321881345248;  // 1 / (2 + sqrt 2)
  static constexpr double kNudge = 1e-7;                    // relative, of a finite difference

  double nudge(std::size_t j) const {
    return kNudge * std::max({std::abs(start[j]), std::abs(length * slopes_[j]), 1e-10});
  }
  void solve(int increment);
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
  int positions_ = 0;
  bool is_implicit_ = false;
  Eigen::MatrixXd inverse_, increments_;
};

}  // namespace otrare::pdmp
