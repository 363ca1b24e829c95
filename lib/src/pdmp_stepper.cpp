#include "otrare/pdmp/stepper.hpp"

namespace otrare::pdmp {

double Stepper::fraction(int stage) const {
  if (!is_implicit_) return kFractions[stage];
  const int rank = stage - positions_;
  return rank < 1 ? 0 : rank == 1 ? 1e3 * kNudge : rank == 2 ? 0.5 : 1;
}

void Stepper::solve(int increment) {
  const auto size = static_cast<Eigen::Index>(start.size());
  const Eigen::Map<const Eigen::MatrixXd> slopes(slopes_.data(), size, stages());
  const auto first = slopes.col(0), middle = slopes.col(positions_ + 2), last = slopes.col(positions_ + 3);
  const Eigen::VectorXd drift = kDiagonal * (slopes.col(positions_ + 1) - first) / fraction(positions_ + 1);
  if (increment == 0) {
    Eigen::MatrixXd system = Eigen::MatrixXd::Identity(size, size);
    for (int j = 0; j < positions_; ++j)
      system.col(j) -= length * kDiagonal * (slopes.col(j + 1) - first) / nudge(j);
    inverse_ = system.inverse();
    increments_.resize(size, 3);
    increments_.col(0) = inverse_ * (first + drift);
  } else if (increment == 1) {
    increments_.col(1) = inverse_ * (middle - increments_.col(0)) + increments_.col(0);
  } else {
    increments_.col(2) = inverse_ * (last - (6 + std::sqrt(2.0)) * (increments_.col(1) - middle) -
                                     2 * (increments_.col(0) - first) + drift);
  }
}

bool Stepper::is_at_limit_of_stability() const {
  constexpr double kLimit = 2.5;  // a little within the method's 3.3, around which its steps oscillate
  double rise = 0, run = 0;
  // The last two stages are both at the end of the step, so they show the stiffest direction.
  for (int j = 0; !is_implicit_ && j < positions_; ++j) {
    rise +=
        std::pow(slopes_[(kStages - 1) * start.size() + j] - slopes_[(kStages - 2) * start.size() + j], 2);
    run += std::pow(stage_value(kStages - 1, j) - stage_value(kStages - 2, j), 2);
  }
  return length * length * rise > kLimit * kLimit * run;
}

}  // namespace otrare::pdmp
