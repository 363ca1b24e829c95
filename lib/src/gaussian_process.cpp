#include "otrare/gaussian_process.hpp"

#include <Eigen/Cholesky>
#include <Eigen/QR>
#include <utility>
#include <vector>

#include "otrare/parallel.hpp"
#include "otrare/require.hpp"

namespace otrare {
namespace {

using Eigen::Index;

using simd::accumulate;
using simd::kLanes;
using simd::Width;

template <int kRows, int kBytes>
void substitute_rows(Width<kBytes> width, const Matrix& lower, Index first, Index zeros, double* block) {
  double sums[kRows][kLanes] = {};
  accumulate(width, &lower(first, zeros), lower.cols(), block + zeros * kLanes, first - zeros, sums);
  for (int row = 0; row < kRows; ++row) {
    double* solved = block + (first + row) * kLanes;
    const double inverse = 1 / lower(first + row, first + row);
    for (Index lane = 0; lane < kLanes; ++lane) solved[lane] = (solved[lane] - sums[row][lane]) * inverse;
    for (int later = row + 1; later < kRows; ++later)
      for (Index lane = 0; lane < kLanes; ++lane)
        sums[later][lane] += lower(first + later, first + row) * solved[lane];
  }
}

// Forward substitution on a block whose first rows are zero.
template <int kBytes>
void substitute(Width<kBytes> width, const Matrix& lower, Block& block, Index zeros = 0) {
  Index row = zeros;
  constexpr int kRows = kBytes == 64 ? 8 : 3;  // whose sums fit in the registers
  for (; row + kRows <= lower.rows(); row += kRows)
    substitute_rows<kRows>(width, lower, row, zeros, block.data());
  for (; row < lower.rows(); ++row) substitute_rows<1>(width, lower, row, zeros, block.data());
}

template <int kBytes>
void fill_distances(Width<kBytes> width, const Matrix& design, const Block& points, Block& distances) {
  for (Index i = 0; i < design.rows(); ++i) {
    double sums[1][kLanes] = {};
    accumulate<simd::Term::kSquaredGap>(width, &design(i, 0), 0, points.data(), design.cols(), sums);
    std::copy_n(sums[0], kLanes, &distances(i, 0));
  }
}

}  // namespace

GaussianProcess::GaussianProcess(Model model, Matrix points, Vector values)
    : model_(std::move(model)), points_(std::move(points)), values_(std::move(values)) {
  require(points_.rows() >= 1 && points_.cols() >= 1, "the design must not be empty");
  require(values_.size() == points_.rows() && model_.lengths.size() == points_.cols(),
          "the sizes do not agree");
  require(points_.allFinite() && values_.allFinite(), "the design must be finite");
  require(model_.lengths.allFinite() && model_.lengths.minCoeff() > 0, "the lengths must be positive");
  require(model_.degree >= 0 && model_.degree <= 2, "the degree of the trend must be 0, 1 or 2");
  require(model_.nugget >= 0 && model_.nugget < 1e6, "the nugget must not be negative");
  factorise();
  fit_trend();
}

Matrix GaussianProcess::trend(Points points) const {
  const Index inputs = points.cols(), linear = model_.degree >= 1 ? inputs : 0;
  Matrix basis(points.rows(), 1 + linear + (model_.degree == 2 ? inputs * (inputs + 1) / 2 : 0));
  basis.col(0).setOnes();
  basis.middleCols(1, linear) = points.leftCols(linear);
  for (Index i = 0, column = 1 + linear; column < basis.cols(); ++i)
    for (Index j = 0; j <= i; ++j) basis.col(column++) = points.col(i).cwiseProduct(points.col(j));
  return basis;
}

Matrix GaussianProcess::squared_distances(Points first, Points second) const {
  require(first.cols() == points_.cols() && second.cols() == points_.cols(),
          "the points have the wrong dimension");
  const Matrix scaled = first.array().rowwise() / model_.lengths.transpose().array();
  Matrix result(first.rows(), second.rows());
  Block points(first.cols(), kLanes), distances(first.rows(), kLanes);
  for (Index start = 0; start < second.rows(); start += kLanes) {
    load_block(second, start, model_.lengths, points);
    simd::run([&](auto width) { fill_distances(width, scaled, points, distances); });
    const Index count = std::min(kLanes, second.rows() - start);
    result.middleCols(start, count) = distances.leftCols(count);
  }
  return result;
}

Matrix GaussianProcess::correlations(Points first, Points second) const {
  Matrix result = squared_distances(first, second);
  simd::run([&](auto) { correlate(model_.correlation, result.data(), result.size()); });
  return result;
}

void GaussianProcess::factorise() {
  Matrix correlation = correlations(points_, points_);
  for (;; model_.nugget = std::max(1e-12, 10 * model_.nugget)) {
    correlation.diagonal().setConstant(1 + model_.nugget);
    const Eigen::LLT<Matrix> factor(correlation);
    cholesky_ = factor.matrixL();
    if (factor.info() == Eigen::Success && cholesky_.diagonal().minCoeff() > 1e-7) return;
    require(model_.nugget < 1, "the design is too large in magnitude for these lengths");
  }
}

Matrix GaussianProcess::whiten(const Matrix& columns) const {
  Matrix result(columns.rows(), columns.cols());
  Block block = Block::Zero(columns.rows(), kLanes);
  for (Index start = 0; start < columns.cols(); start += kLanes) {
    const Index count = std::min(kLanes, columns.cols() - start);
    block.leftCols(count) = columns.middleCols(start, count);
    block.rightCols(kLanes - count).setZero();
    Index zeros = 0;
    while (zeros < block.rows() && block.row(zeros).isZero(0)) ++zeros;
    simd::run([&](auto width) { substitute(width, cholesky_, block, zeros); });
    result.middleCols(start, count) = block.leftCols(count);
  }
  return result;
}

// Pivoting drops the trend terms that the design cannot tell apart, such as those of a constant input.
void GaussianProcess::fit_trend() {
  scaled_points_ = points_.array().rowwise() / model_.lengths.transpose().array();
  const Eigen::MatrixXd basis = whiten(trend(points_));
  const auto qr = Eigen::ColPivHouseholderQR<Eigen::MatrixXd>(basis).setThreshold(1e-11);
  const Index rank = qr.rank();
  Eigen::MatrixXd inverse = Eigen::MatrixXd::Identity(basis.cols(), rank);
  qr.matrixQR().topLeftCorner(rank, rank).triangularView<Eigen::Upper>().solveInPlace(inverse.topRows(rank));
  trend_map_ = qr.colsPermutation() * inverse;
  whitened_trend_ = qr.householderQ() * Eigen::MatrixXd::Identity(basis.rows(), rank);
  trend_log_determinant_ = qr.matrixQR().diagonal().head(rank).cwiseAbs().array().log().sum();
  mean_ = interpolate(values_);
  residual_squares_ = std::max((cholesky_.transpose() * mean_.weights).squaredNorm(), 1e-280);
}

GaussianProcess::Interpolant GaussianProcess::interpolate(const Vector& values) const {
  require(values.size() == points_.rows(), "one value a design point is needed");
  const Vector whitened = whiten(values), projection = whitened_trend_.transpose() * whitened;
  const Vector residual = whitened - whitened_trend_ * projection;
  return {trend_map_ * projection, cholesky_.transpose().triangularView<Eigen::Upper>().solve(residual)};
}

void GaussianProcess::add(const Vector& point, double value) {
  require(point.allFinite() && std::isfinite(value), "the design must be finite");
  const Index size = points_.rows();
  const Matrix row = whiten(correlations(points_, point.transpose())).transpose();
  points_.conservativeResize(size + 1, Eigen::NoChange);
  points_.row(size) = point;
  values_.conservativeResize(size + 1);
  values_(size) = value;
  const double pivot = 1 + model_.nugget - row.squaredNorm();
  if (pivot > 1e-14) {
    cholesky_.conservativeResizeLike(Matrix::Zero(size + 1, size + 1));
    cholesky_.row(size).head(size) = row;
    cholesky_(size, size) = std::sqrt(pivot);
  } else {
    factorise();
  }
  fit_trend();
}

double GaussianProcess::misfit(bool restricted) const {
  const double freedom = static_cast<double>(points_.rows() - (restricted ? trend_size() : 0));
  return cholesky_.diagonal().array().log().sum() + freedom / 2 * std::log(residual_squares_) +
         (restricted ? trend_log_determinant_ : 0);
}

// The lower triangle of the inverse of the correlations; or of its part that the trend leaves.
Matrix GaussianProcess::precision(bool without_trend) const {
  const Index size = points_.rows();
  const Matrix inverse = whiten(Matrix::Identity(size, size));
  Matrix result = Matrix::Zero(size, size);
  // The inverse is triangular, so each band of rows only reaches so far.
  for (Index start = 0; start < size; start += 32) {
    const Index end = std::min(size, start + 32);
    result.topLeftCorner(end, end).selfadjointView<Eigen::Lower>().rankUpdate(
        inverse.block(start, 0, end - start, end).transpose());
  }
  if (without_trend)
    result.selfadjointView<Eigen::Lower>().rankUpdate(Matrix(inverse.transpose() * whitened_trend_), -1);
  return result;
}

Vector GaussianProcess::misfit_gradient(bool restricted) const {
  const double freedom = static_cast<double>(points_.rows() - (restricted ? trend_size() : 0));
  const Matrix inverse = precision(restricted);
  Matrix slopes = squared_distances(points_, points_);
  simd::run([&](auto) { correlation_slope(model_.correlation, slopes.data(), slopes.size()); });
  const Vector weights = mean_.weights * std::sqrt(freedom / residual_squares_);
  Vector gradient = Vector::Zero(points_.cols());
  for (Index i = 0; i < points_.rows(); ++i)
    for (Index j = 0; j < i; ++j)
      gradient += (inverse(i, j) - weights(i) * weights(j)) * slopes(i, j) *
                  (scaled_points_.row(i) - scaled_points_.row(j)).transpose().cwiseAbs2();
  return gradient;
}

Matrix GaussianProcess::leave_one_out() const {
  Matrix result(points_.rows(), 2);
  result.col(1) = precision(true).diagonal().cwiseMax(1e-12).cwiseInverse();
  result.col(0) = mean_.weights.cwiseProduct(result.col(1));
  return result;
}

Matrix GaussianProcess::covariance(Points points) const {
  const Matrix explained = whiten(correlations(points_, points));
  const Matrix unknown_trend = trend(points) * trend_map_ - explained.transpose() * whitened_trend_;
  return correlations(points, points) - explained.transpose() * explained +
         unknown_trend * unknown_trend.transpose();
}

void GaussianProcess::evaluate(const Interpolant& interpolant, Points points, double* mean,
                               double* variance) const {
  require(points.cols() == points_.cols(), "the points have the wrong dimension");
  const Index size = points_.rows();
  const Matrix projections = variance ? Matrix(whitened_trend_.transpose()) : Matrix();
  const Matrix maps = variance ? Matrix(-trend_map_.transpose()) : Matrix();
  Block scaled(points.cols(), kLanes), block(size, kLanes), basis = Block::Zero(trend_map_.rows(), kLanes);
  for (Index start = 0; start < points.rows(); start += kLanes) {
    const Index count = std::min(kLanes, points.rows() - start);
    load_block(points, start, model_.lengths, scaled);
    basis.leftCols(count) = trend(points.middleRows(start, count)).transpose();
    double means[1][kLanes] = {}, variances[kLanes] = {};
    simd::run([&](auto width) {
      fill_distances(width, scaled_points_, scaled, block);
      correlate(model_.correlation, block.data(), block.size());
      accumulate(width, interpolant.weights.data(), 0, block.data(), size, means);
      accumulate(width, interpolant.trend.data(), 0, basis.data(), basis.rows(), means);
      if (!variance) return;
      substitute(width, cholesky_, block);
      for (Index i = 0; i < size; ++i)
        for (Index lane = 0; lane < kLanes; ++lane) variances[lane] -= block(i, lane) * block(i, lane);
      for (Index term = 0; term < projections.rows(); ++term) {
        double gaps[1][kLanes] = {};
        accumulate(width, &projections(term, 0), 0, block.data(), size, gaps);
        accumulate(width, &maps(term, 0), 0, basis.data(), basis.rows(), gaps);
        for (Index lane = 0; lane < kLanes; ++lane) variances[lane] += gaps[0][lane] * gaps[0][lane];
      }
    });
    std::copy_n(means[0], count, mean + start);
    for (Index lane = 0; variance && lane < count; ++lane)
      variance[start + lane] = std::max(0.0, 1 + variances[lane]);
  }
}

void GaussianProcess::predict(Points points, double* mean, double* variance, std::size_t threads) const {
  // A thread is worth starting for about half a millisecond of work.
  const std::size_t grain = kLanes * (1 + 4000 / points_.rows());
  for_slices(points.rows(), grain, threads, [&](std::size_t begin, std::size_t end) {
    evaluate(mean_, points.middleRows(begin, end - begin), mean + begin,
             variance ? variance + begin : nullptr);
  });
}

}  // namespace otrare
