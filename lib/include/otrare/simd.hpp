#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <cstring>

// Plain loops that the compiler can vectorise, and the choice of instruction set at run time.
namespace otrare::simd {

// Stands for vector registers of so many bytes.
template <int kBytes>
struct Width {
#if defined(__GNUC__)
  typedef double Pack __attribute__((vector_size(kBytes), aligned(8), may_alias));
#else
  using Pack = double;
#endif
};

#if defined(__GNUC__) && defined(__x86_64__)
template <class Loop>
__attribute__((target("avx2,fma"), flatten)) void run_avx2(const Loop& loop) {
  loop(Width<32>());
}

template <class Loop>
__attribute__((target("avx512f,avx512dq,avx2,fma"), flatten)) void run_avx512(const Loop& loop) {
  loop(Width<64>());
}

// Runs a lambda of a Width, compiled once more for each wider set of instructions, if this processor has it.
template <class Loop>
void run(const Loop& loop) {
  if (__builtin_cpu_supports("avx512dq")) return run_avx512(loop);
  __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") ? run_avx2(loop) : loop(Width<16>());
}
#else
template <class Loop>
void run(const Loop& loop) {
  loop(Width<16>());
}
#endif

constexpr std::ptrdiff_t kLanes = 16;

enum class Term { kProduct, kSquaredGap };

// Adds to sums[row][lane] the terms of matrix[row * stride + j] and block[j * kLanes + lane], for j below
// `count`. Compilers keep the sums in registers only if given a vector type.
template <Term kTerm = Term::kProduct, int kBytes, int kRows>
void accumulate(Width<kBytes>, const double* matrix, std::ptrdiff_t stride, const double* block,
                std::ptrdiff_t count, double (&sums)[kRows][kLanes]) {
  using Pack = typename Width<kBytes>::Pack;
  constexpr int kPacks = kLanes * sizeof(double) / sizeof(Pack);
  Pack totals[kRows][kPacks] = {};
  for (std::ptrdiff_t j = 0; j < count; ++j)
    for (int pack = 0; pack < kPacks; ++pack) {
      const Pack lanes = reinterpret_cast<const Pack*>(block + j * kLanes)[pack];
      for (int row = 0; row < kRows; ++row) {
        const double scalar = matrix[row * stride + j];
        totals[row][pack] += kTerm == Term::kProduct ? lanes * scalar : (lanes - scalar) * (lanes - scalar);
      }
    }
  for (int row = 0; row < kRows; ++row)
    for (int pack = 0; pack < kPacks; ++pack) reinterpret_cast<Pack*>(sums[row])[pack] += totals[row][pack];
}

constexpr double kRounder = 0x1.8p52;  // adding it leaves the nearest integer in the low bits

// exp(-x) for x >= 0, to rounding; flat beyond 300, which keeps products clear of slow subnormal numbers.
inline double decay(double x) {
  x = x < 300 ? x : 300;
  const double shifted = kRounder - x * 1.4426950408889634, halvings = shifted - kRounder;
  const double r = (-x - halvings * 0.6931471803691238) - halvings * 1.9082149292705877e-10;
  const double r2 = r * r, r4 = r2 * r2;
  const double low = (1 + r) + r2 * (1 / 2. + r * (1 / 6.));
  const double middle = (1 / 24. + r * (1 / 120.)) + r2 * (1 / 720. + r * (1 / 5040.));
  const double high = (1 / 40320. + r * (1 / 362880.)) + r2 * (1 / 3628800. + r * (1 / 39916800.));
  const double series = low + r4 * (middle + r4 * (high + r4 * (1 / 479001600.)));
  std::uint64_t bits;
  std::memcpy(&bits, &shifted, sizeof bits);
  bits = (bits + 1023) << 52;
  double power;
  std::memcpy(&power, &bits, sizeof power);
  return series * power;
}

// cos(2 pi turns), within 1e-13, for |turns| < 2^51.
inline double cosine_of_turns(double turns) {
  const double fraction = turns - ((turns + kRounder) - kRounder);
  const double x = 6.283185307179586 * (0.25 - std::abs(fraction)), s = x * x;
  const double high =
      1 / 362880. -
      s * (1 / 39916800. - s * (1 / 6227020800. - s * (1 / 1307674368000. - s * (1 / 355687428096000.))));
  return x * (1 - s * (1 / 6. - s * (1 / 120. - s * (1 / 5040. - s * high))));
}

}  // namespace otrare::simd
