#include "check.hpp"
#include "otrare/gaussian_mixture.hpp"

using namespace otrare;

int main() {
  // Two components along the first of two axes.
  const GaussianMixture mixture(Matrix::Identity(2, 1), Vector{{1.0, 3.0}}, Matrix{{-1.0}, {2.0}},
                                Matrix::Ones(2, 1), Matrix{{0.5}, {1.5}}, 1.2);
  const auto bell = [](double x, double spread) { return std::exp(-x * x / spread / spread / 2) / spread; };
  const int size = 40001;
  const Matrix points = mixture.sample(size, 0), chances = mixture.memberships(points);
  const Vector ratios = mixture.log_ratios(points);
  for (int i = 0; i < size; i += 1000) {
    const double x = points(i, 0), y = points(i, 1), first = bell(x + 1, 0.5) / 4,
                 both = first + 0.75 * bell(x - 2, 1.5);
    CHECK_NEAR(ratios(i), std::log(both * bell(y, 1.2) / bell(x, 1) / bell(y, 1)), 1e-12);
    CHECK_NEAR(chances(0, i), first / both, 1e-12);
  }
  // Within four standard errors.
  CHECK_NEAR(points.col(0).mean(), 1.25, 4 * std::sqrt(3.44 / size));
  CHECK_NEAR(points.col(1).squaredNorm() / size, 1.44, 4 * 1.44 * std::sqrt(2.0 / size));
  CHECK(refuses([&] { mixture.log_ratios(Matrix::Zero(2, 3)); }));
}
