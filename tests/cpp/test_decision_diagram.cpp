#include "check.hpp"
#include "otrare/decision_diagram.hpp"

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
}
