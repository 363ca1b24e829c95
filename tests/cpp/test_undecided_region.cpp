#include <array>

#include "check.hpp"
#include "otrare/dominance.hpp"
#include "otrare/undecided_region.hpp"

using otrare::UndecidedRegion;

// Failure is x y z <= t, whose volume is t (1 + L + L^2 / 2) with L = -log t.
void check_bounds(double t, std::size_t most_boxes) {
  const double depth = -std::log(t), truth = t * (1 + depth + depth * depth / 2);
  UndecidedRegion region(3, most_boxes);
  otrare::Random random(0);
  otrare::Front failing(3);
  for (int step = 0; step < 3000; ++step) {
    std::array<double, 3> point;
    region.sample(random, point.data());
    CHECK(!region.is_exact() || !failing.covers(point.data()));
    const bool fails = point[0] * point[1] * point[2] <= t;
    if (fails) failing.add(point.data());
    region.remove(point.data(), fails ? UndecidedRegion::Side::kBelow : UndecidedRegion::Side::kAbove);
    CHECK(region.failed_volume() <= truth && truth <= region.failed_volume() + region.volume());
  }
  CHECK(region.boxes() <= most_boxes + 3);
  CHECK(region.is_exact() == (most_boxes > 1000));
}

int main() {
  check_bounds(1e-2, 1'000'000);
  check_bounds(1e-12, 1'000'000);
  check_bounds(1e-2, 200);

  UndecidedRegion region(2, 100);
  const double safe[] = {1e-13, 0.0}, outside[] = {2.0, 0.0};
  region.remove(safe, UndecidedRegion::Side::kAbove);
  CHECK(region.volume() == 1e-13);
  CHECK(refuses([&] { region.remove(outside, UndecidedRegion::Side::kAbove); }));
}
