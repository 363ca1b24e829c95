#include <vector>

#include "check.hpp"
#include "otrare/random.hpp"

int main() {
  otrare::Random random(1);
  const std::vector<double> cuts{-4.2, -3.7, -2, -0.1, 0, 0.5, 1, 3, 3.7, 4.2};
  const double draws = 2e7;
  std::vector<double> above(cuts.size());
  for (int i = 0; i < draws; ++i) {
    const double x = random.normal();
    for (std::size_t k = 0; k < cuts.size(); ++k) above[k] += x > cuts[k];
  }
  for (std::size_t k = 0; k < cuts.size(); ++k) {
    const double p = normal_tail(cuts[k]);
    CHECK_NEAR(above[k] / draws, p, 4 * std::sqrt(p * (1 - p) / draws));
  }
  CHECK(otrare::Random(1, 0).bits() != otrare::Random(1, 1).bits());
  CHECK(otrare::Random(1, 1).bits() == otrare::Random(1, 1).bits());
}
