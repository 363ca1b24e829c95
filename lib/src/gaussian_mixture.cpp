#include "otrare/gaussian_mixture.hpp"

#include <iterator>
#include <limits>
#include <numeric>
#include <utility>

#include "otrare/random.hpp"
#include "otrare/require.hpp"

namespace otrare {

using Eigen::Index;
using simd::kLanes;

GaussianMixture::GaussianMixture(Matrix basis, Vector shares, Matrix means, const Matrix& axes,
                                 const Matrix& spreads, double outer_spread)
    : directions_(basis.transpose()), means_(std::move(means)), outer_spread_(outer_spread) {
  const Index count = shares.size(), rank = basis.cols();
  require(count >= 1 && rank >= 1 && rank <= basis.rows() && means_.rows() == count &&
              means_.cols() == rank && spreads.rows() == count && spreads.cols() == rank &&
              axes.rows() == count * rank && axes.cols() == rank,
          "the sizes of the mixture do not agree");
  require((shares.array() > 0).all() && (spreads.array() > 0).all() && outer_spread > 0,
          "shares and spreads must be positive");
  shares /= shares.sum();
  std::partial_sum(shares.begin(), shares.end(), std::back_inserter(cumulated_shares_));
  colouring_.resizeLike(axes), whitening_.resizeLike(axes), whitened_means_.resize(count * rank);
  log_heights_ = shares.array().log() - spreads.array().log().rowwise().sum() -
                 static_cast<double>(basis.rows() - rank) * std::log(outer_spread);
  for (Index k = 0; k < count; ++k)
    for (Index i = 0, row = k * rank; i < rank; ++i, ++row) {
      colouring_.row(row) = axes.col(i).segment(k * rank, rank).transpose() * spreads(k, i);
      whitening_.row(row) = axes.col(i).segment(k * rank, rank).transpose() / spreads(k, i);
      whitened_means_(row) = whitening_.row(row).dot(means_.row(k));
    }
}

Matrix GaussianMixture::sample(Index size, std::uint64_t seed) const {
  require(size >= 0, "the size must not be negative");
  const Index rank = directions_.rows();
  Random random(seed);
  Matrix points(size, directions_.cols());
  Eigen::RowVectorXd shift(rank);
  for (auto point : points.rowwise()) {
    const auto begin = cumulated_shares_.begin();
    const Index k = std::upper_bound(begin, cumulated_shares_.end() - 1, random.uniform()) - begin;
    for (double& value : point) value = outer_spread_ * random.normal();
    // The part of that draw within the subspace is independent of the rest, and serves as its scores.
    shift = means_.row(k);
    for (Index i = 0; i < rank; ++i) {
      const double along = point.dot(directions_.row(i));
      shift += along / outer_spread_ * colouring_.row(k * rank + i);
      shift(i) -= along;
    }
    for (Index i = 0; i < rank; ++i) point += shift(i) * directions_.row(i);
  }
  return points;
}

template <class Visit>
void GaussianMixture::for_blocks(Points points, const Visit& visit) const {
  require(points.cols() == directions_.cols(), "the points have the wrong dimension");
  const Index count = means_.rows(), rank = directions_.rows(), dimension = points.cols();
  const double outer_factor = (1 - 1 / (outer_spread_ * outer_spread_)) / 2;
  Block block(dimension, kLanes), inner(rank, kLanes), terms(count, kLanes);
  for (Index start = 0; start < points.rows(); start += kLanes) {
    load_block(points, start, block);
    double logs[kLanes] = {}, tops[kLanes], sums[kLanes] = {};
    std::fill_n(tops, kLanes, -std::numeric_limits<double>::infinity());
    simd::run([&](auto width) {
      for (Index i = 0; i < dimension; ++i)
        for (Index lane = 0; lane < kLanes; ++lane)
          logs[lane] += outer_factor * block(i, lane) * block(i, lane);
      for (Index i = 0; i < rank; ++i) {
        double along[1][kLanes] = {};
        simd::accumulate(width, &directions_(i, 0), 0, block.data(), dimension, along);
        for (Index lane = 0; lane < kLanes; ++lane) {
          inner(i, lane) = along[0][lane];
          logs[lane] += (0.5 - outer_factor) * along[0][lane] * along[0][lane];
        }
      }
      for (Index k = 0; k < count; ++k) {
        double squares[kLanes] = {};
        for (Index row = k * rank; row < (k + 1) * rank; ++row) {
          double scores[1][kLanes];
          std::fill_n(scores[0], kLanes, -whitened_means_(row));
          simd::accumulate(width, &whitening_(row, 0), 0, inner.data(), rank, scores);
          for (Index lane = 0; lane < kLanes; ++lane) squares[lane] += scores[0][lane] * scores[0][lane];
        }
        for (Index lane = 0; lane < kLanes; ++lane) {
          const double term = terms(k, lane) = log_heights_(k) - squares[lane] / 2;
          tops[lane] = term > tops[lane] ? term : tops[lane];
        }
      }
      for (Index k = 0; k < count; ++k) {
        double* row = &terms(k, 0);
        for (Index lane = 0; lane < kLanes; ++lane)
          sums[lane] += row[lane] = simd::decay(tops[lane] - row[lane]);
      }
    });
    for (Index lane = 0; lane < kLanes; ++lane) logs[lane] += tops[lane] + std::log(sums[lane]);
    visit(start, std::min(kLanes, points.rows() - start), terms, logs);
  }
}

Vector GaussianMixture::log_ratios(Points points) const {
  Vector ratios(points.rows());
  for_blocks(points, [&](Index start, Index count, const Block&, const double* logs) {
    std::copy_n(logs, count, &ratios(start));
  });
  return ratios;
}

Matrix GaussianMixture::memberships(Points points) const {
  Matrix chances(means_.rows(), points.rows());
  for_blocks(points, [&](Index start, Index count, const Block& terms, const double*) {
    const Eigen::Array<double, 1, kLanes> sums = terms.colwise().sum();
    chances.middleCols(start, count) = (terms.array().rowwise() / sums).leftCols(count);
  });
  return chances;
}

}  // namespace otrare
