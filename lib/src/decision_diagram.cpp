#include "otrare/decision_diagram.hpp"

#include <algorithm>
#include <string>
#include <utility>

#include "otrare/require.hpp"

namespace otrare {
namespace {

constexpr std::size_t kStepsBetweenPolls = 1 << 18;  // some hundredths of a second

// Adds amounts to ranges of ranks, in a binary tree. Running differences would cancel a small sum.
class RangeSums {
 public:
  explicit RangeSums(std::size_t size) : size_(size), sums_(2 * size) {}

  void add(std::size_t begin, std::size_t end, double amount) {
    for (begin += size_, end = std::min(end, size_) + size_; begin < end; begin /= 2, end /= 2) {
      if (begin % 2) sums_[begin++] += amount;
      if (end % 2) sums_[--end] += amount;
    }
  }

  double at(std::size_t rank) const {
    double sum = 0;
    for (rank += size_; rank > 0; rank /= 2) sum += sums_[rank];
    return sum;
  }

 private:
  std::size_t size_;
  std::vector<double> sums_;
};

}  // namespace

using Id = DecisionDiagram::Id;

std::size_t DecisionDiagram::Table::place(Node key) const {
  std::uint64_t hash = (key.rank * 0x9e3779b97f4a7c15ULL ^ key.low) * 0xbf58476d1ce4e5b9ULL;
  hash = (hash + key.high) * 0x94d049bb133111ebULL >> 32;
  for (;; ++hash) {
    const std::size_t index = hash & (slots_.size() - 1);
    const auto& [held, value] = slots_[index];
    if (value == kUnknown || (held.rank == key.rank && held.low == key.low && held.high == key.high))
      return index;
  }
}

Id DecisionDiagram::Table::insert(Node key, Id value) {
  if (3 * ++size_ > 2 * slots_.size()) {  // a fuller table is slow to search
    for (const Slot& slot : std::exchange(slots_, std::vector<Slot>(2 * slots_.size())))
      if (slot.value != kUnknown) slots_[place(slot.key)] = slot;
  }
  slots_[place(key)] = {key, value};
  return value;
}

DecisionDiagram::DecisionDiagram(std::size_t most_steps, std::function<void()> poll)
    : most_steps_(most_steps),
      poll_(std::move(poll)),
      nodes_{{kMostVariables, kFalse, kFalse}, {kMostVariables, kTrue, kTrue}} {}

void DecisionDiagram::count_work(std::size_t steps) {
  unpolled_ += steps;
  if (unpolled_ < kStepsBetweenPolls) return;
  unpolled_ = 0;
  if (poll_) poll_();
}

Id DecisionDiagram::node(Node content) {
  if (const Id known = unique_.find(content); known != kUnknown) return known;
  nodes_.push_back(content);
  return unique_.insert(content, static_cast<Id>(nodes_.size() - 1));
}

Id DecisionDiagram::remember(Node key, Id result) {
  if (computed_.size() >= most_steps_)
    throw std::length_error("the decision diagram of this fault tree is too large: it takes over " +
                            std::to_string(most_steps_) + " steps");
  count_work(1);
  return computed_.insert(key, result);
}

Id DecisionDiagram::variable(Id rank) {
  require(rank < kMostVariables, "a fault tree may have at most 5000 basic events");
  variables_ = std::max<std::size_t>(variables_, rank + 1);
  return node({rank, kFalse, kTrue});
}

Id DecisionDiagram::apply(Operation operation, Id first, Id second) {
  if (first > second) std::swap(first, second);
  if (first == second) return first;
  if (first <= kTrue) return (first == kTrue) == (operation == kAnd) ? second : first;
  if (const Id known = computed_.find({operation, first, second}); known != kUnknown) return known;
  const Node a = nodes_[first], b = nodes_[second];
  const Id rank = std::min(a.rank, b.rank);
  const Id low = apply(operation, a.rank == rank ? a.low : first, b.rank == rank ? b.low : second);
  const Id high = apply(operation, a.rank == rank ? a.high : first, b.rank == rank ? b.high : second);
  return remember({operation, first, second}, low == high ? low : node({rank, low, high}));
}

Id DecisionDiagram::at_least(std::size_t count, std::vector<Id> children) {
  for (Id child : children) require(child < nodes_.size(), "a child is not of this diagram");
  if (count > children.size()) return kFalse;
  // The deepest are taken first, since a diagram grows cheaply only at its top.
  std::stable_sort(children.begin(), children.end(),
                   [&](Id first, Id second) { return nodes_[first].rank < nodes_[second].rank; });
  // reached[k]: at least k of the children taken so far. Those that cannot be reached yet, or can no longer
  // reach the count, are skipped.
  std::vector<Id> reached(count + 1, kFalse);
  reached[0] = kTrue;
  for (std::size_t left = children.size(); left-- > 0;)
    for (std::size_t k = std::min(count, children.size() - left); k >= 1 && k + left >= count; --k) {
      reached[k] = apply(kOr, reached[k], apply(kAnd, children[left], reached[k - 1]));
      count_work(1);
    }
  return reached[count];
}

// Those under a function, children first.
std::vector<Id> DecisionDiagram::inner_nodes(Id function) const {
  require(function < nodes_.size(), "the function is not of this diagram");
  std::vector<bool> is_used(function + 1);
  is_used[function] = true;
  std::vector<Id> inner;
  for (Id id = function; id > kTrue; --id) {
    if (!is_used[id]) continue;
    inner.push_back(id);
    is_used[nodes_[id].low] = true;
    is_used[nodes_[id].high] = true;
  }
  std::reverse(inner.begin(), inner.end());
  return inner;
}

// Writes the probability of each of these nodes.
void DecisionDiagram::evaluate(const std::vector<Id>& inner, const double* chances,
                               std::vector<double>& values) {
  values.resize(nodes_.size());
  values[kTrue] = 1;
  for (Id id : inner) {
    const auto [rank, low, high] = nodes_[id];
    values[id] = (1 - chances[rank]) * values[low] + chances[rank] * values[high];
  }
  count_work(inner.size());
}

std::vector<double> DecisionDiagram::probabilities(Id function, const double* chances, std::size_t rows) {
  const std::vector<Id> inner = inner_nodes(function);
  std::vector<double> values, results;
  for (std::size_t row = 0; row < rows; ++row) {
    evaluate(inner, chances + row * variables_, values);
    results.push_back(values[function]);
  }
  return results;
}

// A path to "true" either meets a variable or skips it. Summing both kinds needs no subtraction, so a
// probability that falls to nothing without a variable keeps its digits.
DecisionDiagram::Conditionals DecisionDiagram::conditionals(Id function, const double* chances) {
  const std::vector<Id> inner = inner_nodes(function);
  std::vector<double> values;
  evaluate(inner, chances, values);
  Conditionals result{std::vector<double>(variables_), std::vector<double>(variables_)};
  std::vector<double> arrivals(nodes_.size());  // the probability that a path passes through each node
  RangeSums skipping(variables_);
  const auto descend = [&](Id first_skipped, Id child, double chance) {
    arrivals[child] += chance;
    skipping.add(first_skipped, nodes_[child].rank, chance * values[child]);
  };
  descend(0, function, 1);
  for (auto id = inner.rbegin(); id != inner.rend(); ++id) {
    const auto [rank, low, high] = nodes_[*id];
    const double arrival = arrivals[*id];
    result.without[rank] += arrival * values[low];
    result.gains[rank] += arrival * std::max(values[high] - values[low], 0.0);
    descend(rank + 1, low, arrival * (1 - chances[rank]));
    descend(rank + 1, high, arrival * chances[rank]);
    count_work(1);
  }
  for (std::size_t rank = 0; rank < variables_; ++rank) result.without[rank] += skipping.at(rank);
  return result;
}

Id DecisionDiagram::minimal_sets(Id function) {
  require(function < nodes_.size(), "the function is not of this diagram");
  if (function <= kTrue) return function;
  if (const Id known = computed_.find({kMinimal, function, 0}); known != kUnknown) return known;
  const Node top = nodes_[function];
  const Id low = minimal_sets(top.low), high = without_supersets(minimal_sets(top.high), low);
  return remember({kMinimal, function, 0}, high == kFalse ? low : node({top.rank, low, high}));
}

Id DecisionDiagram::without_supersets(Id family, Id of) {
  if (family == kFalse || of == kTrue || family == of) return kFalse;
  if (of == kFalse) return family;
  if (const Id known = computed_.find({kWithout, family, of}); known != kUnknown) return known;
  const Node a = nodes_[family], b = nodes_[of];
  if (b.rank < a.rank) return remember({kWithout, family, of}, without_supersets(family, b.low));
  const Id low = without_supersets(a.low, a.rank == b.rank ? b.low : of);
  const Id high = a.rank == b.rank ? without_supersets(without_supersets(a.high, b.high), b.low)
                                   : without_supersets(a.high, of);
  return remember({kWithout, family, of}, high == kFalse ? low : node({a.rank, low, high}));
}

double DecisionDiagram::count_sets(Id family) const {
  require(family < nodes_.size(), "the family is not of this diagram");
  std::vector<double> counts{0, 1};
  for (Id id = 2; id <= family; ++id) counts.push_back(counts[nodes_[id].low] + counts[nodes_[id].high]);
  return counts[family];
}

std::vector<std::vector<Id>> DecisionDiagram::list_sets(Id family) {
  require(count_sets(family) <= 1e8, "there are too many sets to list");
  std::vector<std::vector<Id>> sets;
  std::vector<Id> prefix;
  list_sets(family, prefix, sets);
  return sets;
}

void DecisionDiagram::list_sets(Id family, std::vector<Id>& prefix, std::vector<std::vector<Id>>& sets) {
  for (; family > kTrue; family = nodes_[family].low) {
    prefix.push_back(nodes_[family].rank);
    list_sets(nodes_[family].high, prefix, sets);
    prefix.pop_back();
    count_work(1);
  }
  if (family == kTrue) sets.push_back(prefix);
}

}  // namespace otrare
