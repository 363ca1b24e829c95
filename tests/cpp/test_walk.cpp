#include <algorithm>
#include <functional>

#include "check.hpp"
#include "otrare/walk.hpp"

using otrare::Walk;

namespace {

double estimate(const std::function<double(double)>& margin, std::size_t batch, std::uint64_t seed) {
  Walk walk({2, 200, batch, 0.0, -40.0, Walk::Keep::kFailures, seed});
  while (walk.state() == Walk::State::kRunning) {
    std::vector<double> values;
    for (std::size_t i = 0; i < walk.proposals().size(); i += 2)
      values.push_back(margin(walk.proposals()[i]));
    walk.tell(values.data(), values.size());
  }
  const auto values = walk.population().values;
  return std::exp(walk.log_probability()) *
         std::count_if(values.begin(), values.end(), [](double v) { return v <= 0; }) / 200;
}

void check_unbiased(const std::function<double(double)>& margin, std::size_t batch, double truth) {
  const int runs = 1000;
  double sum = 0, squares = 0;
  for (int seed = 0; seed < runs; ++seed) {
    const double ratio = estimate(margin, batch, seed) / truth;
    sum += ratio / runs;
    squares += ratio * ratio / runs;
  }
  CHECK_NEAR(sum, 1.0, 4 * std::sqrt((squares - sum * sum) / runs));
}

}  // namespace

int main() {
  for (std::size_t batch : {1, 3, 66}) {
    check_unbiased([](double x) { return 3 - x; }, batch, normal_tail(3));
    check_unbiased([](double x) { return std::ceil(3 - x); }, batch, normal_tail(3));
  }
  CHECK(estimate([](double) { return 1.0; }, 50, 0) == 0);
  CHECK(refuses([] { Walk({1, 10, 10, 0.0, -40.0, Walk::Keep::kNothing, 0}); }));
  CHECK(refuses([] { Walk({1, 10, 1, 0.0, -40.0, Walk::Keep::kNothing, 0}).tell(nullptr, 0); }));
}
