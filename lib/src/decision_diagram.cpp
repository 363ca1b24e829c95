#include "otrare/decision_diagram.hpp"

#include <algorithm>

#include "otrare/require.hpp"

namespace otrare {

using Id = DecisionDiagram::Id;

DecisionDiagram::DecisionDiagram(std::size_t most_nodes)
    : most_nodes_(most_nodes), nodes_{{kMostVariables, kFalse, kFalse}, {kMostVariables, kTrue, kTrue}} {}

Id DecisionDiagram::node(Node content) {
  const auto [entry, is_new] = unique_.try_emplace(content, static_cast<Id>(nodes_.size()));
  if (is_new) nodes_.push_back(content);
  return entry->second;
}

Id DecisionDiagram::remember(Node key, Id result) {
  if (computed_.size() >= most_nodes_)
    throw std::length_error("the decision diagram of this fault tree is too large");
  return computed_[key] = result;
}

Id DecisionDiagram::variable(Id rank) {
  require(rank < kMostVariables, "a fault tree may have at most 5000 basic events");
  return node({rank, kFalse, kTrue});
}

Id DecisionDiagram::apply(Operation operation, Id first, Id second) {
  if (first > second) std::swap(first, second);
  if (first == second) return first;
  if (first <= kTrue) return (first == kTrue) == (operation == kAnd) ? second : first;
  if (const auto known = computed_.find({operation, first, second}); known != computed_.end())
    return known->second;
  const Node a = nodes_[first], b = nodes_[second];
  const Id rank = std::min(a.rank, b.rank);
  const Id low = apply(operation, a.rank == rank ? a.low : first, b.rank == rank ? b.low : second);
  const Id high = apply(operation, a.rank == rank ? a.high : first, b.rank == rank ? b.high : second);
  return remember({operation, first, second}, low == high ? low : node({rank, low, high}));
}

Id DecisionDiagram::at_least(std::size_t count, const std::vector<Id>& children) {
  for (Id child : children) require(child < nodes_.size(), "a child is not of this diagram");
  if (count > children.size()) return kFalse;
  // reached[k]: at least k of the children taken so far. Those that can no longer reach the count are
  // skipped.
  std::vector<Id> reached(count + 1, kFalse);
  reached[0] = kTrue;
  for (std::size_t left = children.size(); left-- > 0;)
    for (std::size_t k = count; k >= 1 && k + left >= count; --k)
      reached[k] = apply(kOr, reached[k], apply(kAnd, children[left], reached[k - 1]));
  return reached[count];
}

Id DecisionDiagram::minimal_sets(Id function) {
  require(function < nodes_.size(), "the function is not of this diagram");
  if (function <= kTrue) return function;
  if (const auto known = computed_.find({kMinimal, function, 0}); known != computed_.end())
    return known->second;
  const Node top = nodes_[function];
  const Id low = minimal_sets(top.low), high = without_supersets(minimal_sets(top.high), low);
  return remember({kMinimal, function, 0}, high == kFalse ? low : node({top.rank, low, high}));
}

Id DecisionDiagram::without_supersets(Id family, Id of) {
  if (family == kFalse || of == kTrue || family == of) return kFalse;
  if (of == kFalse) return family;
  if (const auto known = computed_.find({kWithout, family, of}); known != computed_.end())
    return known->second;
  const Node a = nodes_[family], b = nodes_[of];
  if (b.rank < a.rank) return remember({kWithout, family, of}, without_supersets(family, b.low));
  const Id low = without_supersets(a.low, a.rank == b.rank ? b.low : of);
  const Id high = a.rank == b.rank ? without_supersets(without_supersets(a.high, b.high), b.low)
                                   : without_supersets(a.high, of);
  return remember({kWithout, family, of}, high == kFalse ? low : node({a.rank, low, high}));
}

double DecisionDiagram::count_sets(Id family) const {
  require(family < nodes_.size(), "the family is not of this diagram");
  std::vector<double> counts{0, 1};  // children always come before their parents
  for (Id id = 2; id <= family; ++id) counts.push_back(counts[nodes_[id].low] + counts[nodes_[id].high]);
  return counts[family];
}

std::vector<std::vector<Id>> DecisionDiagram::list_sets(Id family) const {
  require(count_sets(family) <= 1e8, "there are too many sets to list");
  std::vector<std::vector<Id>> sets;
  std::vector<Id> prefix;
  list_sets(family, prefix, sets);
  return sets;
}

void DecisionDiagram::list_sets(Id family, std::vector<Id>& prefix,
                                std::vector<std::vector<Id>>& sets) const {
  for (; family > kTrue; family = nodes_[family].low) {
    prefix.push_back(nodes_[family].rank);
    list_sets(nodes_[family].high, prefix, sets);
    prefix.pop_back();
  }
  if (family == kTrue) sets.push_back(prefix);
}

}  // namespace otrare
