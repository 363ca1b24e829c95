#include "check.hpp"
#include "otrare/random.hpp"
#include "otrare/sample_path.hpp"

using namespace otrare;

int main() {
  for (double x = 0; x < 300; x += 0.0371) CHECK_NEAR(simd::decay(x) / std::exp(-x), 1, 1e-15);
  for (double t = -3; t < 3; t += 0.0037)
    CHECK_NEAR(simd::cosine_of_turns(t), std::cos(6.283185307179586 * t), 1e-13);

  Random random(0);
  const auto draw = [&](int rows) {
    return Matrix(Matrix::NullaryExpr(rows, 2, [&] { return random.normal(); }));
  };
  const Matrix points = draw(37), queries = draw(5000);
  const Vector values = (3 * points.col(0)).array().sin() + points.col(1).array().cube();
  for (int kind = 0; kind < 4; ++kind) {
    const GaussianProcess::Model model{static_cast<Correlation>(kind), kind % 3, Vector::Constant(2, 0.4),
                                       1e-12};
    const GaussianProcess process(model, points, values);
    for (bool restricted : {false, true}) {
      auto longer = model;
      longer.lengths(1) *= std::exp(1e-6);
      const double slope =
          (GaussianProcess(longer, points, values).misfit(restricted) - process.misfit(restricted)) / 1e-6;
      CHECK_NEAR(process.misfit_gradient(restricted)(1), slope, 1e-3);
    }

    GaussianProcess grown(model, points.topRows(36), values.head(36));
    double mean, variance;
    grown.predict(points.bottomRows(1), &mean, &variance, 1);
    CHECK_NEAR(process.leave_one_out()(36, 0), values(36) - mean, 1e-8);
    CHECK_NEAR(process.leave_one_out()(36, 1), variance, 1e-8);
    grown.add(points.row(36), values(36));
    CHECK_NEAR(grown.misfit(true), process.misfit(true), 1e-7);

    Vector means(5000), variances(5000), threaded(5000);
    process.predict(queries, means.data(), variances.data(), 1);
    process.predict(queries, threaded.data(), nullptr, 3);
    CHECK(means == threaded);
    CHECK((process.covariance(queries.topRows(20)).diagonal() - variances.head(20)).norm() < 1e-9);
    CHECK((SamplePath(process, 1.0, 0)(points) - values).norm() < 1e-4);
    CHECK(refuses([&] { process.covariance(Matrix::Zero(2, 3)); }));
  }
}
