#pragma once

#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>

namespace otrare {

// xoshiro256++ (Blackman and Vigna) with a ziggurat for normals (Marsaglia and Tsang). The distributions of
// <random> differ between standard libraries, so a seed would not fix a result.
class Random {
 public:
  // Generators with the same seed and different streams are independent.
  explicit Random(std::uint64_t seed, std::uint64_t stream = 0);

  std::uint64_t bits() {
    const std::uint64_t result = rotate(state_[0] + state_[3], 23) + state_[0];
    const std::uint64_t shifted = state_[1] << 17;
    state_[2] ^= state_[0];
    state_[3] ^= state_[1];
    state_[1] ^= state_[2];
    state_[0] ^= state_[3];
    state_[2] ^= shifted;
    state_[3] = rotate(state_[3], 45);
    return result;
  }

  // In (0, 1), both ends excluded.
  double uniform() { return (static_cast<double>(static_cast<std::int64_t>(bits() >> 12)) + 0.5) * 0x1p-52; }
  std::size_t below(std::size_t bound) {
    return static_cast<std::size_t>(uniform() * static_cast<double>(bound));
  }
  double exponential() { return -std::log(uniform()); }

  double normal() {
    const std::uint64_t word = bits();
    const std::size_t layer = word & (kLayers - 1);
    const double x = static_cast<double>(static_cast<std::int64_t>(word) >> 11) * 0x1p-52 * edges_[layer];
    return std::abs(x) < edges_[layer + 1] ? x : normal_near_edge(layer, x);
  }

 private:
  static constexpr std::size_t kLayers = 256;
  static std::uint64_t rotate(std::uint64_t x, int by) { return (x << by) | (x >> (64 - by)); }
  static std::array<double, kLayers + 1> ziggurat_edges();
  double normal_near_edge(std::size_t layer, double x);

  static const std::array<double, kLayers + 1> edges_;
  std::array<std::uint64_t, 4> state_;
};

}  // namespace otrare
