#pragma once

#include <cmath>
#include <cstddef>

#include "otrare/simd.hpp"

namespace otrare {

enum class Correlation { kMatern12, kMatern32, kMatern52, kSquaredExponential };

// Replaces squared scaled distances s by their correlations k(s).
inline void correlate(Correlation kind, double* values, std::size_t count) {
  const auto apply = [&](auto formula) {
    for (std::size_t i = 0; i < count; ++i) values[i] = values[i] < 1e4 ? values[i] : 1e4;
    for (std::size_t i = 0; i < count; ++i) values[i] = formula(values[i]);
  };
  switch (kind) {
    case Correlation::kMatern12:
      return apply([](double s) { return simd::decay(std::sqrt(s)); });
    case Correlation::kMatern32:
      return apply([](double s) { return (1 + std::sqrt(3 * s)) * simd::decay(std::sqrt(3 * s)); });
    case Correlation::kMatern52:
      return apply(
          [](double s) { return (1 + std::sqrt(5 * s) + s * (5 / 3.)) * simd::decay(std::sqrt(5 * s)); });
    case Correlation::kSquaredExponential:
      return apply([](double s) { return simd::decay(s / 2); });
  }
}

// Replaces squared scaled distances s by -2 k'(s).
inline void correlation_slope(Correlation kind, double* values, std::size_t count) {
  const auto apply = [&](auto formula) {
    for (std::size_t i = 0; i < count; ++i) values[i] = values[i] < 1e4 ? values[i] : 1e4;
    for (std::size_t i = 0; i < count; ++i) values[i] = formula(values[i]);
  };
  switch (kind) {
    case Correlation::kMatern12:
      return apply([](double s) { return simd::decay(std::sqrt(s)) / std::sqrt(s + 1e-30); });
    case Correlation::kMatern32:
      return apply([](double s) { return 3 * simd::decay(std::sqrt(3 * s)); });
    case Correlation::kMatern52:
      return apply([](double s) { return 5 / 3. * (1 + std::sqrt(5 * s)) * simd::decay(std::sqrt(5 * s)); });
    case Correlation::kSquaredExponential:
      return apply([](double s) { return simd::decay(s / 2); });
  }
}

// The logarithm of the spectral density of log |frequency|, up to a constant.
inline double log_radial_spectrum(Correlation kind, double dimension, double log_radius) {
  const double square = std::exp(2 * log_radius), nu = static_cast<int>(kind) + 0.5;
  if (kind == Correlation::kSquaredExponential) return dimension * log_radius - square / 2;
  return dimension * log_radius - (nu + dimension / 2) * std::log1p(square / (2 * nu));
}

}  // namespace otrare
