#pragma once

#include <cstddef>

#include "otrare/blocks.hpp"
#include "otrare/correlation.hpp"

namespace otrare {

// Universal kriging at given correlation lengths. Variances are those of a process of unit amplitude; the
// caller scales them, as by residual_squares() over the degrees of freedom.
class GaussianProcess {
 public:
  struct Model {
    Correlation correlation;
    int degree;      // of the polynomial trend: 0, 1 or 2
    Vector lengths;  // positive, one an input
    double nugget;   // added to the diagonal; raised if the design needs it
  };
  // The predictor of given values at the design: trend coefficients and correlation weights.
  struct Interpolant {
    Vector trend, weights;
  };

  // Needs at least one point, and finite numbers. Duplicate points are allowed.
  GaussianProcess(Model model, Matrix points, Vector values);

  // Conditions on one more point in O(size^2).
  void add(const Vector& point, double value);

  // Minus the log-likelihood, less a constant, at the best trend and amplitude; `restricted` integrates the
  // trend out.
  double misfit(bool restricted) const;
  // Its gradient in the logarithms of the lengths.
  Vector misfit_gradient(bool restricted) const;

  // `variance` may be null. The digits do not depend on the threads, or on the other points of the batch.
  void predict(Points points, double* mean, double* variance, std::size_t threads) const;
  Matrix covariance(Points points) const;
  // Columns: each value less its prediction from the others, and the variance of that prediction.
  Matrix leave_one_out() const;

  Interpolant interpolate(const Vector& values) const;
  void evaluate(const Interpolant& interpolant, Points points, double* mean, double* variance) const;

  const Model& model() const { return model_; }
  const Interpolant& mean() const { return mean_; }
  const Matrix& points() const { return points_; }
  const Vector& values() const { return values_; }
  double residual_squares() const { return residual_squares_; }
  Eigen::Index trend_size() const { return whitened_trend_.cols(); }

 private:
  Matrix trend(Points points) const;
  Matrix squared_distances(Points first, Points second) const;
  Matrix correlations(Points first, Points second) const;
  void factorise();
  void fit_trend();
  // Replaces columns by their solutions of cholesky * x = column.
  Matrix whiten(const Matrix& columns) const;
  Matrix precision(bool without_trend) const;

  Model model_;
  Matrix points_, scaled_points_;
  Vector values_;
  Matrix cholesky_;        // of the correlations
  Matrix whitened_trend_;  // orthonormal columns Q, with cholesky^-1 trend(points) * trend_map_ = Q
  Matrix trend_map_;
  double trend_log_determinant_ = 0, residual_squares_ = 0;
  Interpolant mean_;
};

}  // namespace otrare
