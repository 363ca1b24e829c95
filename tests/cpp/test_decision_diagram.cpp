#include "check.hpp"
#include "otrare/decision_diagram.hpp"
#include "otrare/require.hpp"

using otrare::DecisionDiagram;

int main() {
  DecisionDiagram diagram(100'000);
  std::vector<DecisionDiagram::Id> events;
  for (DecisionDiagram::Id rank = 0; rank < 20; ++rank) events.push_back(diagram.variable(rank));
  const auto vote = diagram.at_least(3, events);
  CHECK(diagram.list_sets(diagram.minimal_sets(vote)).size() == 20 * 19 * 18 / 6);
  // The first event alone absorbs all triples that hold it.
  CHECK(diagram.count_sets(diagram.minimal_sets(diagram.at_least(1, {vote, events[0]}))) ==
        1 + 19 * 18 * 17 / 6);
  CHECK(refuses([&] { diagram.minimal_sets(1'000'000); }));

  // Of 20 fair coins at least 3 come up; one of them decides when exactly 2 of the others do.
  const std::vector<double> halves(20, 0.5);
  CHECK_NEAR(diagram.probabilities(vote, halves.data(), 1)[0], 1 - (1 + 20 + 190) / std::pow(2, 20), 1e-15);
  const auto [without, gains] = diagram.conditionals(vote, halves.data());
  for (std::size_t rank = 0; rank < 20; ++rank) {
    CHECK_NEAR(without[rank], 1 - (1 + 19 + 171) / std::pow(2, 19), 1e-15);
    CHECK_NEAR(gains[rank], 171 / std::pow(2, 19), 1e-15);
  }

  DecisionDiagram stopped(10'000'000, [] { otrare::require(false, "stop"); });
  events.clear();
  for (DecisionDiagram::Id rank = 0; rank < 2000; ++rank) events.push_back(stopped.variable(rank));
  CHECK(refuses([&] { stopped.at_least(1000, events); }));
}
