#pragma once

#include <cstdint>

#include "otrare/gaussian_process.hpp"

namespace otrare {

// One draw of a conditioned Gaussian process, as a function: it gives the same value at a point whenever it
// is asked. A draw of the prior, made of random waves, is corrected by kriging so that it passes through the
// design (Matheron's rule). Mean and covariance over draws are exact; the law is normal up to the finite
// number of waves.
class SamplePath {
 public:
  // `amplitude` is the prior's standard deviation.
  SamplePath(GaussianProcess process, double amplitude, std::uint64_t seed);

  Vector operator()(Points points) const;

 private:
  Vector prior(Points points) const;

  GaussianProcess process_;
  Matrix frequencies_;  // one row a wave, in turns
  Vector phases_, heights_;
  GaussianProcess::Interpolant correction_;
};

}  // namespace otrare
