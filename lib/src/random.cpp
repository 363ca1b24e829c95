#include "otrare/random.hpp"

namespace otrare {
namespace {

constexpr double kTailStart = 3.6541528853610088;
constexpr double kLayerArea = 4.92867323399e-3;

double bell(double x) { return std::exp(-0.5 * x * x); }

std::uint64_t splitmix(std::uint64_t& state) {
  std::uint64_t z = (state += 0x9e3779b97f4a7c15ULL);
  z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9ULL;
  z = (z ^ (z >> 27)) * 0x94d049bb133111ebULL;
  return z ^ (z >> 31);
}

}  // namespace

const std::array<double, Random::kLayers + 1> Random::edges_ = Random::ziggurat_edges();

std::array<double, Random::kLayers + 1> Random::ziggurat_edges() {
  std::array<double, kLayers + 1> edges{kLayerArea / bell(kTailStart), kTailStart};
  for (std::size_t i = 2; i < kLayers; ++i)
    edges[i] = std::sqrt(-2 * std::log(kLayerArea / edges[i - 1] + bell(edges[i - 1])));
  return edges;
}

Random::Random(std::uint64_t seed, std::uint64_t stream) {
  std::uint64_t mixer = splitmix(seed) ^ stream;
  mixer = splitmix(mixer);
  for (auto& word : state_) word = splitmix(mixer);
}

double Random::normal_near_edge(std::size_t layer, double x) {
  if (layer == 0) {
    double excess;
    do excess = exponential() / kTailStart;
    while (2 * exponential() < excess * excess);
    return std::copysign(kTailStart + excess, x);
  }
  const double low = bell(edges_[layer]), high = bell(edges_[layer + 1]);
  return low + uniform() * (high - low) < bell(x) ? x : normal();
}

}  // namespace otrare
