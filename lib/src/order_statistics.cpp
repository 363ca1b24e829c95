#include "otrare/order_statistics.hpp"

#include <algorithm>
#include <cmath>

#include "otrare/require.hpp"

namespace otrare::order_statistics {
namespace {

using Real = long double;
constexpr Real kLogTwoPi = 1.837877066409345483560659472811235279L;

// log(n!) less Stirling's formula.
Real stirling_error(Real n) {
  if (n < 100) return std::lgamma(n + 1) - (n + 0.5L) * std::log(n) + n - kLogTwoPi / 2;
  const Real square = n * n;
  return (1 / 12.L - (1 / 360.L - (1 / 1260.L - 1 / (1680.L * square)) / square) / square) / n;
}

Real deviance(Real count, Real mean) { return count * std::log1p((count - mean) / mean) - (count - mean); }

// Loader's saddle-point form: differences of lgamma would lose ten digits at n = 1e9.
Real binomial_mass(Real n, Real k, Real p) {
  if (k == 0) return std::exp(n * std::log1p(-p));
  if (k == n) return std::pow(p, n);
  return std::exp(stirling_error(n) - stirling_error(k) - stirling_error(n - k) - deviance(k, n * p) -
                  deviance(n - k, n * (1 - p)) + (std::log(n / (k * (n - k))) - kLogTwoPi) / 2);
}

// Sums the smaller tail, from its largest term outwards.
Real at_least(std::int64_t size, std::int64_t order, Real p) {
  if (order > size) return 0;
  const Real n = size, odds = p / (1 - p);
  const bool upwards = order > n * p;
  Real k = upwards ? order : order - 1, term = binomial_mass(n, k, p), sum = 0;
  for (; term > sum * 1e-20L; k += upwards ? 1 : -1) {
    sum += term;
    term *= upwards ? odds * (n - k) / (k + 1) : k / (odds * (n - k + 1));
  }
  return upwards ? sum : 1 - sum;
}

// The least integer of (low, high] that passes a test which holds from some point on.
template <class Test>
std::int64_t first_passing(std::int64_t low, std::int64_t high, Test passes) {
  while (high - low > 1) {
    const std::int64_t middle = low + (high - low) / 2;
    (passes(middle) ? high : low) = middle;
  }
  return high;
}

void require_probability(double value) { require(value > 0 && value < 1, "a probability must be in (0, 1)"); }

}  // namespace

double confidence(std::int64_t size, std::int64_t order, double tail) {
  require_probability(tail);
  require(order >= 1, "the order must be at least 1");
  require(size >= 0 && size <= kLargestSize, "the sample size must be between 0 and 1e12");
  return static_cast<double>(at_least(size, order, tail));
}

std::int64_t sample_size(std::int64_t order, double tail, double level) {
  require_probability(level);
  const auto suffices = [&](std::int64_t size) { return confidence(size, order, tail) >= level; };
  require(suffices(kLargestSize), "this bound needs more than 1e12 values");
  return first_passing(order - 1, kLargestSize, suffices);
}

std::int64_t largest_order(std::int64_t size, double tail, double level) {
  require_probability(level);
  return first_passing(0, size + 1,
                       [&](std::int64_t order) { return confidence(size, order, tail) < level; }) -
         1;
}

double select(std::vector<double> values, std::int64_t rank) {
  require(rank >= 1 && static_cast<std::size_t>(rank) <= values.size(), "the rank must be within the sample");
  require(std::none_of(values.begin(), values.end(), [](double v) { return std::isnan(v); }),
          "a value is NaN");
  const auto target = values.begin() + (rank - 1);
  std::nth_element(values.begin(), target, values.end());
  return *target;
}

}  // namespace otrare::order_statistics
