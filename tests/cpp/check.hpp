#pragma once

#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <stdexcept>

// Unlike assert, these also work in release builds.
#define CHECK(condition) \
  ((condition) ? void() : (std::fprintf(stderr, "%s:%d: %s\n", __FILE__, __LINE__, #condition), std::exit(1)))
#define CHECK_NEAR(value, truth, tolerance) CHECK(std::abs((value) - (truth)) <= (tolerance))

template <class Action>
bool refuses(Action action) {
  try {
    action();
  } catch (const std::invalid_argument&) {
    return true;
  }
  return false;
}

inline double normal_tail(double x) { return std::erfc(x / std::sqrt(2.0)) / 2; }
