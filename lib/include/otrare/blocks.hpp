#pragma once

#include <Eigen/Core>

#include "otrare/simd.hpp"

namespace otrare {

using Matrix = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;  // one row a point
using Vector = Eigen::VectorXd;
using Points = Eigen::Ref<const Matrix>;

// Points are handled in blocks, one a lane, so that every inner loop is a vector instruction.
using Block = Eigen::Matrix<double, Eigen::Dynamic, simd::kLanes, Eigen::RowMajor>;

// Copies the points from `first` on into the lanes; spare lanes repeat the last point.
inline void load_block(Points points, Eigen::Index first, Block& block) {
  for (Eigen::Index lane = 0; lane < simd::kLanes; ++lane)
    block.col(lane) = points.row(std::min(first + lane, points.rows() - 1)).transpose();
}

// The same, with each coordinate over its length.
inline void load_block(Points points, Eigen::Index first, const Vector& lengths, Block& block) {
  load_block(points, first, block);
  block.array().colwise() /= lengths.array();
}

}  // namespace otrare
