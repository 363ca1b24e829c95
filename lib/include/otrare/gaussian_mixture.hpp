#pragma once

#include <cstdint>
#include <vector>

#include "otrare/blocks.hpp"

namespace otrare {

// A mixture of Gaussians within a subspace of standard normal space, times an isotropic normal across it.
class GaussianMixture {
 public:
  // `basis` has orthonormal columns. Each component has a row of `means` and of `spreads`, and in `axes` a
  // square block of rows, whose columns are the eigenvectors of its covariance.
  GaussianMixture(Matrix basis, Vector shares, Matrix means, const Matrix& axes, const Matrix& spreads,
                  double outer_spread);

  Matrix sample(Eigen::Index size, std::uint64_t seed) const;
  // The logarithm of this density over the standard normal one.
  Vector log_ratios(Points points) const;
  // The chance that each point comes from each component: one row a component.
  Matrix memberships(Points points) const;

 private:
  // Calls visit(first point, count, terms, log ratios) on each block of points. The terms are proportional to
  // the memberships.
  template <class Visit>
  void for_blocks(Points points, const Visit& visit) const;

  Matrix directions_, means_;     // one row a direction of the basis; one a component
  Matrix colouring_, whitening_;  // a block of rows a component
  Vector whitened_means_, log_heights_;
  std::vector<double> cumulated_shares_;
  double outer_spread_;
};

}  // namespace otrare
