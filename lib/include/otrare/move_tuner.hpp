#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <vector>

namespace otrare {

// Tunes the preconditioned Crank-Nicolson move u' = keep * u + step * normal, and the length of its chains,
// from the rounds already made. The move leaves the standard normal law invariant whatever the steps are.
class MoveTuner {
 public:
  explicit MoveTuner(std::size_t dimension)
      : sum_(dimension), squares_(dimension), step_(dimension, kFirstScale), keep_(dimension) {
    update_keep();
  }

  const std::vector<double>& step() const { return step_; }
  const std::vector<double>& keep() const { return keep_; }
  double chain_length() const { return chain_length_; }

  void observe_proposals(std::size_t proposed, std::size_t accepted) {
    proposed_ += static_cast<double>(proposed);
    accepted_ += static_cast<double>(accepted);
  }

  // `remembers`: the chain ended on the side of the population's median on which it started.
  void observe_chain(const double* end, bool remembers) {
    for (std::size_t j = 0; j < sum_.size(); ++j) {
      sum_[j] += end[j];
      squares_[j] += end[j] * end[j];
    }
    ++weight_;
    ++chains_;
    remembering_ += remembers;
  }

  // Waits for enough chains, so that one-at-a-time walks adapt as calmly as batched ones.
  void adapt() {
    if (chains_ < kLeastChains) return;
    scale_ = std::clamp(scale_ * std::exp(accepted_ / proposed_ - kAcceptance), 1e-8, 4.0);
    for (std::size_t j = 0; j < step_.size(); ++j) {
      // Only a clearly squeezed input gets a shorter step: one that is narrow by chance would stay so.
      const double variance = squares_[j] / weight_ - std::pow(sum_[j] / weight_, 2);
      step_[j] = std::min(1.0, scale_ * std::sqrt(std::clamp(2 * variance, 1e-2, 1.0)));
      sum_[j] *= kMemory;
      squares_[j] *= kMemory;
    }
    update_keep();
    const double correlation = 2 * remembering_ / chains_ - 1;
    chain_length_ =
        std::clamp(chain_length_ * std::exp(0.5 * (correlation - kCorrelation)), 1.0, kLongestChain);
    weight_ *= kMemory;
    proposed_ = accepted_ = chains_ = remembering_ = 0;
  }

 private:
  static constexpr double kFirstScale = 0.8, kAcceptance = 0.46, kCorrelation = 0.38;
  static constexpr double kLeastChains = 25, kMemory = 0.7, kLongestChain = 10;

  void update_keep() {
    std::transform(step_.begin(), step_.end(), keep_.begin(), [](double s) { return std::sqrt(1 - s * s); });
  }

  std::vector<double> sum_, squares_, step_, keep_;
  double scale_ = kFirstScale, chain_length_ = 1.5;
  double weight_ = 0, proposed_ = 0, accepted_ = 0, chains_ = 0, remembering_ = 0;
};

}  // namespace otrare
