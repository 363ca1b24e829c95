#include <algorithm>
#include <cmath>
#include <numeric>

#include "otrare/pdmp/mode_graph.hpp"
#include "otrare/require.hpp"

namespace otrare::pdmp {
namespace {

bool is_rate(double value) { return value >= 0 && std::isfinite(value); }

}  // namespace

void System::check() const {
  const auto within = [](int index, std::size_t size) { return static_cast<std::size_t>(index) < size; };
  require(horizon > 0 && std::isfinite(horizon) && tolerance > 0,
          "the horizon and the tolerance must be positive");
  require(within(position, start.size()) && guards.size() < 65535,
          "the event's position is unknown, or guards are too many");
  for (const Guard& guard : guards)
    require(guard.component == kNone || within(guard.component, initial_mode.size()),
            "a guard's component is unknown");
  for (const Move& move : moves)
    require(within(move.component, initial_mode.size()) && within(move.target, 128) &&
                (move.guard == kNone || (within(move.guard, guards.size()) && !move.varies)),
            "a move's component, target or guard is unknown");
  for (const Move& move : moves) {
    bool is_known = move.duration == kNone ||
                    (within(move.duration, durations.size()) && move.guard == kNone && !move.varies);
    for (const Change& change : move.companions)
      is_known &= within(change.component, initial_mode.size()) && within(change.target, 128);
    for (const Reset& reset : move.resets)
      is_known &= within(reset.position, start.size()) && within(reset.guard, guards.size());
    require(is_known, "a move's duration, companion or reset is unknown");
  }
  for (const Guard& guard : guards)
    require(!guard.is_timer() || (guard.component != kNone && guard.first >= 0 &&
                                  (guard.kind == Guard::kDelay || guard.period > 0)),
            "a timer needs a component, and times that are not negative");
}

ModeGraph::ModeGraph(System system, Bias bias) : system_(std::move(system)), bias_(std::move(bias)) {
  system_.check();
  require(bias_.parameters.size() == bias_.given_features + 2 * bias_.committors.size(),
          "one parameter a feature is needed");
  for (const Committor& committor : bias_.committors)
    require(committor.fits(system_) && bias_.clock.dimension() == system_.start.size(),
            "a committor is of another system");
}

int ModeGraph::find(const Mode& mode) {
  const auto [entry, is_new] = node_ids_.try_emplace(mode, static_cast<int>(nodes_.size()));
  if (is_new) nodes_.emplace_back().mode = mode;
  return entry->second;
}

void ModeGraph::describe(const double* flow, const double* values, const double* guards,
                         const double* features) {
  Node& node = nodes_[known_++];
  node.flow.assign(flow, flow + system_.start.size());
  node.values.assign(values, values + system_.moves.size());
  node.guards.assign(guards, guards + system_.guards.size());
  node.features.assign(features, features + system_.moves.size() * bias_.given_features);
  node.is_known = true;
  node.varies = system_.flow_varies;
  // If nothing moves from the initial position, all keeps the value that it has there.
  node.rests = !system_.depends_on_time &&
               std::all_of(node.flow.begin(), node.flow.end(), [](double v) { return v == 0; });
  for (std::size_t g = 0; g < system_.guards.size(); ++g) {
    const Guard& guard = system_.guards[g];
    if (guard.kind == Guard::kValue ||
        (guard.component != kNone && node.mode[guard.component] != guard.source))
      continue;
    if (guard.is_timer()) node.timers.push_back(static_cast<int>(g));
    node.open_guards.push_back(static_cast<int>(g));
    if (guard.varies) node.varying_guards.push_back(static_cast<int>(g)), node.varies = true;
  }
  for (std::size_t m = 0; m < system_.moves.size(); ++m) {
    const Move& move = system_.moves[m];
    if (!move.varies || node.mode[move.component] != move.source) continue;
    node.varies = true;
    if (!is_rate(node.values[m])) node.values[m] = 0, node.rests = false;
  }
}

int ModeGraph::find_context(int node, int guard, Clock::Cell cell, Ages ages) {
  if (cell.level != kNone && reads_ages()) {  // no two visits are then alike
    contexts_.push_back(build(node, guard, cell, ages));
    return static_cast<int>(contexts_.size()) - 1;
  }
  const std::uint64_t place = cell.level == kNone ? 0 : 1 + cell.level + Clock::kLevels * cell.node;
  const auto [entry, is_new] = context_ids_.try_emplace(
      (std::uint64_t(node) << 16 | (guard + 1)) << 16 | place, static_cast<int>(contexts_.size()));
  if (is_new) contexts_.push_back(build(node, guard, cell, ages));
  if (guard == kNone && cell.level == kNone) nodes_[node].plain_context = entry->second;
  return entry->second;
}

ModeGraph::Context ModeGraph::build(int id, int guard, Clock::Cell cell, Ages ages) const {
  const Node& node = nodes_[id];
  Context context{id, guard, {}, {}, {}, {}, {}};
  std::vector<const Move*> moves;
  double sum = 0;
  for (int m = 0; m < static_cast<int>(system_.moves.size()); ++m) {
    const Move& move = system_.moves[m];
    if (move.guard != guard || node.mode[move.component] != move.source) continue;
    if (!is_rate(node.values[m])) throw BadValue{BadValue::kRate, m, node.values[m], node.mode};
    const auto applies = [&](const Change& change) { return node.mode[change.component] == change.source; };
    if (!move.companions.empty() && std::none_of(move.companions.begin(), move.companions.end(), applies))
      continue;
    if (move.duration != kNone) context.aging_edges.push_back(static_cast<int>(moves.size()));
    if (move.varies) context.varying_edges.push_back(static_cast<int>(moves.size()));
    context.edges.push_back({m, kNone, move.duration == kNone ? node.values[m] : 0, 1});
    moves.push_back(&move);
    sum += node.values[m];
  }
  if (guard != kNone && std::abs(sum - 1) > 1e-9)
    throw BadValue{BadValue::kProbabilities, guard, sum, node.mode};

  const std::size_t width = bias_.parameters.size(), given = bias_.given_features;
  context.features.resize(moves.size() * width);
  std::vector<double> ratios(moves.size());
  for (std::size_t k = 0; k < bias_.committors.size(); ++k) {
    bias_.committors[k].log_ratios(system_, node.mode, ages, cell, node.guards.data(), moves, ratios.data());
    for (std::size_t e = 0; e < moves.size(); ++e)
      context.features[e * width + given + 2 * k + (ratios[e] < 0)] = ratios[e];
  }
  for (std::size_t e = 0; e < moves.size(); ++e) {
    Edge& edge = context.edges[e];
    double* features = context.features.data() + e * width;
    std::copy_n(node.features.data() + edge.move * given, given, features);
    if (moves[e]->is_rigid) std::fill_n(features, width, 0.0);
    edge.factor = std::exp(
        std::min(std::inner_product(features, features + width, bias_.parameters.begin(), 0.0), 200.0));
    context.cumulated.push_back(context.total += edge.rate * edge.factor);
  }
  return context;
}

int ModeGraph::link(int context, int index) {
  Edge& edge = contexts_[context].edges[index];
  Mode mode = nodes_[contexts_[context].node].mode;
  System::for_changes(system_.moves[edge.move], nodes_[contexts_[context].node].mode,
                      [&](int component, int target) { mode[component] = static_cast<char>(target); });
  return edge.next = find(mode);
}

}  // namespace otrare::pdmp
