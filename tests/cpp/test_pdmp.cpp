#include "check.hpp"
#include "otrare/pdmp/simulator.hpp"
#include "otrare/pdmp/trajectories.hpp"

using namespace otrare::pdmp;

namespace {

// One component fails at the rate 0.4, or t if it varies, and x then grows: the event is a failure before t
// = 1.5.
double failing_share(bool varies, int count) {
  const System system{{0.0}, Mode(1, 0), 2.0, 1e-6, {{0, 0, 1, kNone, varies}}, {}, false, varies,
                      0,     -1.0,       0.5, true};
  Simulator simulator(system, {}, count, 1, Simulator::Keep::kTraces);
  for (ModeGraph& graph = simulator.graph(); !simulator.is_done(); simulator.advance()) {
    while (graph.known() < graph.size()) {
      const double flow = graph.node(graph.known()).mode[0], rate = varies ? 0 : 0.4;
      graph.describe(&flow, &rate, nullptr, nullptr);
    }
    Simulator::Query& query = simulator.dynamics;
    for (std::size_t i = 0; i < query.nodes.size(); ++i)
      query.answers.insert(query.answers.end(), {0.0, query.points[2 * i]});
  }
  return static_cast<double>(simulator.failures()) / count;
}

void check_likelihood() {
  // One jump after 3 hours at the rate 0.5, which the importance law multiplies by e.
  const std::int64_t ends[] = {0, 1}, zero = 0, none = -1;
  const double duration = 3, rate = 0.5, one = 1;
  Trajectories trajectories{{ends, 2},    {&zero, 1}, {&zero, 1}, {&none, 1}, {&duration, 1},
                            {nullptr, 0}, {ends, 2},  {&none, 1}, {&rate, 1}, {&one, 1}};
  std::vector<double> gradient;
  CHECK_NEAR(trajectories.log_ratios({1.0}, &one, gradient)[0], 1 - 1.5 * std::expm1(1.0), 1e-12);
  CHECK_NEAR(gradient[0], 1 - 1.5 * std::exp(1.0), 1e-12);
  trajectories.contexts = {&ends[1], 1};
  CHECK(refuses([&] { trajectories.log_ratios({1.0}, &one, gradient); }));
}

}  // namespace

int main() {
  const int count = 10'000;
  const double tolerance = 4 * 0.5 / std::sqrt(count);
  CHECK_NEAR(failing_share(false, count), -std::expm1(-0.6), tolerance);
  CHECK_NEAR(failing_share(true, count), -std::expm1(-1.125), tolerance);
  check_likelihood();
}
