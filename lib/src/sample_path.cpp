#include "otrare/sample_path.hpp"

#include <utility>

#include "otrare/random.hpp"
#include "otrare/require.hpp"

namespace otrare {
namespace {

constexpr Eigen::Index kWaves = 512, kCells = 2000;
constexpr double kLeastLogRadius = -12, kLogRadiusStep = 0.012, kTwoPi = 6.283185307179586;
// What the design leaves uncertain lies in the rare short waves, so the spectrum is flattened to draw many of
// them, and their heights make up for it.
constexpr double kFlattening = 0.2;

}  // namespace

SamplePath::SamplePath(GaussianProcess process, double amplitude, std::uint64_t seed)
    : process_(std::move(process)),
      frequencies_(kWaves, process_.points().cols()),
      phases_(kWaves),
      heights_(kWaves) {
  require(amplitude >= 0 && std::isfinite(amplitude), "the amplitude must be finite and not negative");
  const auto& model = process_.model();
  Eigen::ArrayXd spectrum(kCells);
  for (Eigen::Index cell = 0; cell < kCells; ++cell)
    spectrum(cell) = log_radial_spectrum(model.correlation, static_cast<double>(frequencies_.cols()),
                                         kLeastLogRadius + kLogRadiusStep * static_cast<double>(cell));
  spectrum -= spectrum.maxCoeff();
  Eigen::ArrayXd chances = (kFlattening * spectrum).exp(), masses = spectrum.exp();
  chances /= chances.sum();
  masses /= masses.sum();

  Random random(seed);
  Eigen::Index cell = 0;
  double cumulated = chances(0);
  for (Eigen::Index wave = 0; wave < kWaves; ++wave) {
    const double stratified = (static_cast<double>(wave) + random.uniform()) / kWaves;
    while (cumulated < stratified && cell + 1 < kCells) cumulated += chances(++cell);
    const Vector direction =
        Vector::NullaryExpr(frequencies_.cols(), [&] { return random.normal(); }).normalized();
    const double radius = std::exp(kLeastLogRadius + kLogRadiusStep * static_cast<double>(cell));
    frequencies_.row(wave) = radius / kTwoPi * direction.cwiseQuotient(model.lengths);
    phases_(wave) = random.uniform();
    // A Rayleigh height with a uniform phase makes each wave exactly normal.
    heights_(wave) =
        amplitude * std::sqrt(2 * random.exponential() * masses(cell) / (chances(cell) * kWaves));
  }
  const Vector noise = Vector::NullaryExpr(process_.points().rows(), [&] { return random.normal(); });
  correction_ = process_.interpolate(process_.values() - prior(process_.points()) -
                                     amplitude * std::sqrt(model.nugget) * noise);
}

Vector SamplePath::prior(Points points) const {
  require(points.cols() == frequencies_.cols(), "the points have the wrong dimension");
  Vector values(points.rows());
  Block block(points.cols(), simd::kLanes), turns(kWaves, simd::kLanes);
  const Vector ones = Vector::Ones(points.cols());
  for (Eigen::Index start = 0; start < points.rows(); start += simd::kLanes) {
    load_block(points, start, ones, block);
    double sums[1][simd::kLanes] = {};
    simd::run([&](auto width) {
      for (Eigen::Index wave = 0; wave < kWaves; ++wave) {
        double phase[1][simd::kLanes];
        std::fill_n(phase[0], simd::kLanes, phases_(wave));
        simd::accumulate(width, &frequencies_(wave, 0), 0, block.data(), block.rows(), phase);
        std::copy_n(phase[0], simd::kLanes, &turns(wave, 0));
      }
      std::transform(turns.data(), turns.data() + turns.size(), turns.data(),
                     [](double t) { return simd::cosine_of_turns(t); });
      simd::accumulate(width, heights_.data(), 0, turns.data(), kWaves, sums);
    });
    std::copy_n(sums[0], std::min(simd::kLanes, points.rows() - start), &values(start));
  }
  return values;
}

Vector SamplePath::operator()(Points points) const {
  Vector values(points.rows());
  process_.evaluate(correction_, points, values.data(), nullptr);
  return values + prior(points);
}

}  // namespace otrare
