#pragma once

#include <cstdint>
#include <vector>

// Distribution-free bounds on a quantile. `tail` is the probability of one value falling beyond the quantile,
// and `order` counts from that end: order 1 is the most extreme value. Preconditions, all checked:
// 0 < tail < 1, 0 < confidence < 1, order >= 1, 0 <= size <= kLargestSize.
namespace otrare::order_statistics {

constexpr std::int64_t kLargestSize = 1'000'000'000'000;

// P(Binomial(size, tail) >= order): the confidence that the value of this order lies beyond the quantile.
double confidence(std::int64_t size, std::int64_t order, double tail);

// The least size at which the value of this order reaches the confidence.
std::int64_t sample_size(std::int64_t order, double tail, double confidence);

// The largest order that reaches the confidence; 0 if the sample is too small.
std::int64_t largest_order(std::int64_t size, double tail, double confidence);

// The value of the given rank, from 1 for the smallest, in linear time. No value may be NaN.
double select(std::vector<double> values, std::int64_t rank);

}  // namespace otrare::order_statistics
