#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

namespace otrare {

struct LogVariance {
  double variance;  // of the logarithm of a probability estimate
  double freedom;   // degrees of freedom of that variance
};

// Tracks which founder each particle descends from. Founders are independent, so the spread of their shares
// measures the error of the estimate however badly the chains mix (Chan and Lai 2013, Lee and Whiteley 2018).
// When only a few families are left their shares say nothing more: the epoch's variance is then banked, and
// every particle founds a new family.
class Genealogy {
 public:
  explicit Genealogy(std::size_t particles);

  void adopt(std::size_t child, std::size_t parent);
  // Random resampling spreads the shares without adding to the error; `draws` is its variance, in particles.
  void discount_resampling(double draws);
  void renew_if_collapsed();

  // For the share of all particles, or for a sum of non-negative weights, one a particle.
  LogVariance log_variance() const;
  LogVariance log_variance(const std::vector<double>& weights) const;

  // Unique over all epochs.
  std::int64_t family(std::size_t particle) const;
  std::size_t renewals() const { return renewals_; }

 private:
  void found();
  double concentration() const;
  LogVariance with_epoch(double concentration) const;

  std::vector<std::uint32_t> founder_, size_;
  double squared_sizes_ = 0, discount_ = 0;
  LogVariance banked_{0, 0};
  std::size_t renewals_ = 0;
};

}  // namespace otrare
