#include "otrare/genealogy.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "otrare/require.hpp"

namespace otrare {
namespace {

constexpr double kCollapsed = 0.25;  // the concentration of four equal families
constexpr double kSaturated = 0.95;  // keeps the variance of a single family finite

}  // namespace

Genealogy::Genealogy(std::size_t particles) : founder_(particles), size_(particles) { found(); }

void Genealogy::found() {
  std::iota(founder_.begin(), founder_.end(), 0u);
  std::fill(size_.begin(), size_.end(), 1u);
  squared_sizes_ = static_cast<double>(size_.size());
  discount_ = -std::log1p(-1 / squared_sizes_);
}

void Genealogy::adopt(std::size_t child, std::size_t parent) {
  squared_sizes_ -= 2.0 * size_[founder_[child]]-- - 1;
  founder_[child] = founder_[parent];
  squared_sizes_ += 2.0 * size_[founder_[child]]++ + 1;
}

void Genealogy::discount_resampling(double draws) {
  const double count = static_cast<double>(size_.size());
  discount_ -= std::log1p(-draws / (count * count));
}

void Genealogy::renew_if_collapsed() {
  if (concentration() < kCollapsed) return;
  banked_ = log_variance();
  ++renewals_;
  found();
}

double Genealogy::concentration() const {
  return squared_sizes_ / std::pow(static_cast<double>(size_.size()), 2);
}

LogVariance Genealogy::with_epoch(double concentration) const {
  const double variance = std::max(0.0, -std::log1p(-std::min(concentration, kSaturated)) - discount_);
  // Satterthwaite's rule adds up the degrees of freedom of the epochs.
  const double total = banked_.variance + variance, freedom = std::max(1 / concentration - 1, 1.0);
  if (banked_.variance == 0) return {total, freedom};
  return {total,
          total * total / (std::pow(banked_.variance, 2) / banked_.freedom + variance * variance / freedom)};
}

LogVariance Genealogy::log_variance() const { return with_epoch(concentration()); }

LogVariance Genealogy::log_variance(const std::vector<double>& weights) const {
  require(weights.size() == founder_.size(), "one weight a particle is needed");
  std::vector<double> shares(founder_.size());
  for (std::size_t i = 0; i < founder_.size(); ++i) shares[founder_[i]] += weights[i];
  const double total = std::accumulate(shares.begin(), shares.end(), 0.0);
  require(total > 0, "the weights must have a positive sum");
  return with_epoch(std::inner_product(shares.begin(), shares.end(), shares.begin(), 0.0) / (total * total));
}

std::int64_t Genealogy::family(std::size_t particle) const {
  return static_cast<std::int64_t>(renewals_ * founder_.size() + founder_[particle]);
}

}  // namespace otrare
