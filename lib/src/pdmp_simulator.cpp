#include <algorithm>
#include <cmath>
#include <cstring>
#include <limits>

#include "otrare/pdmp/simulator.hpp"
#include "otrare/require.hpp"

namespace otrare::pdmp {
namespace {

constexpr std::size_t kSlots = 4096, kStepsInARow = 2000;
constexpr std::uint32_t kMostQuickJumps = 2000, kMostSteps = 5'000'000;
constexpr double kQuick = 1e-9;  // of the horizon

}  // namespace

Simulator::Simulator(System system, Bias bias, std::uint64_t count, std::uint64_t seed, Keep keep)
    : graph_(std::move(system), std::move(bias)),
      count_(count),
      seed_(seed),
      keep_(keep),
      slots_(std::min<std::uint64_t>(count, kSlots)) {
  for (const Move& move : this->system().moves)
    columns_.push_back(move.varies ? static_cast<int>(varying_moves_++) : kNone);
  graph_.find(this->system().initial_mode);
}

void Simulator::advance() {
  require(graph_.known() == graph_.size() || launched_ == 0, "the new modes must be described first");
  require(dynamics.answers.size() == dynamics.nodes.size() * dynamics_width() &&
              guards.answers.size() == guards.nodes.size() * system().guards.size(),
          "the queries must be answered first");
  for (Query* query : {&dynamics, &guards}) query->points.clear(), query->nodes.clear();
  for (Slot& slot : slots_)
    for (std::size_t steps = 0; step(slot); ++steps)
      if (steps >= kStepsInARow && slot.phase == Phase::kEntering) break;
  // The last trajectories may be far longer than the others, so the idle slots are not visited again.
  if (launched_ == count_)
    slots_.erase(std::remove_if(slots_.begin(), slots_.end(),
                                [](const Slot& slot) { return slot.phase == Phase::kIdle; }),
                 slots_.end());
  dynamics.answers.clear();
  guards.answers.clear();
}

bool Simulator::step(Slot& slot) {
  switch (slot.phase) {
    case Phase::kIdle:
      if (launched_ == count_) return false;
      launch(slot);
      return true;
    case Phase::kEntering:
      return enter(slot);
    case Phase::kChecking:
      return fire_guard(slot, guards.answers.data() + slot.guard_row * system().guards.size()) ||
             begin_integration(slot);
    case Phase::kStage:
      return read_slope(slot, slot.stage, true) ? (++slot.stage, ask_stage(slot)) : begin_step(slot);
    case Phase::kSearching:
      return narrow_search(slot);
  }
  return false;
}

void Simulator::launch(Slot& slot) {
  slot.random = Random(seed_, launched_++);
  slot.phase = Phase::kEntering;
  slot.time = slot.node = 0;
  slot.quick_jumps = slot.steps = 0;
  slot.position = system().start;
  slot.is_at_start = true;
  slot.next_length = system().horizon / 1000;
  slot.record.segments.clear();
  slot.record.exposures.clear();
  slot.record.trace.clear();
}

bool Simulator::enter(Slot& slot) {
  const ModeGraph::Node& node = graph_.node(slot.node);
  if (!node.is_known) return false;
  if (++slot.steps > kMostSteps) throw BadValue{BadValue::kEndlessSteps, kNone, slot.time, node.mode};
  trace(slot, slot.time, slot.position.data());
  const bool has_failed = system().is_event(slot.position[system().position]);
  if (has_failed || slot.time >= system().horizon) return finish(slot, has_failed), true;

  if (node.varies && !(node.rests && slot.is_at_start)) {
    slot.phase = Phase::kChecking;
    slot.dynamics_row = dynamics.nodes.size();
    slot.guard_row = node.varying_guards.empty() ? 0 : guards.nodes.size();
    for (Query* query : {&dynamics, &guards}) {
      if (query == &guards && node.varying_guards.empty()) continue;
      query->points.push_back(slot.time);
      query->points.insert(query->points.end(), slot.position.begin(), slot.position.end());
      query->nodes.push_back(slot.node);
    }
    return false;
  }
  if (!node.open_guards.empty() && fire_guard(slot, node.guards.data())) return true;
  const Clock::Cell now = cell(slot);
  slot.context = graph_.context(slot.node, kNone, now);
  drift(slot, now.until);
  return true;
}

Clock::Cell Simulator::cell(const Slot& slot) const {
  if (graph_.bias().committors.empty()) return {0, kNone, system().horizon};
  return graph_.bias().clock.cell(slot.time, slot.position.data());
}

bool Simulator::fire_guard(Slot& slot, const double* varying_values) {
  const ModeGraph::Node& node = graph_.node(slot.node);
  for (int g : node.open_guards) {
    const double value = system().guards[g].varies ? varying_values[g] : node.guards[g];
    if (std::isnan(value)) throw BadValue{BadValue::kGuard, g, value, node.mode};
    if (value <= 0) continue;
    if (system().guards[g].component == kNone) return finish(slot, false), true;
    slot.context = graph_.context(slot.node, g, cell(slot));
    const int edge = draw_edge(slot);
    jump(slot, edge, 0, graph_.context(slot.context).edges[edge].rate);
    return true;
  }
  return false;
}

// A segment with a constant flow and constant rates needs neither steps nor the user's functions.
void Simulator::drift(Slot& slot, double until) {
  const ModeGraph::Node& node = graph_.node(slot.node);
  const ModeGraph::Context& context = graph_.context(slot.context);
  const System& system = this->system();
  const double wait = slot.random.exponential() / context.total,
               approach = -system.sign * node.flow[system.position];
  const double arrival =
      approach > 0 ? system.sign * (slot.position[system.position] - system.threshold) / approach : INFINITY;
  const double left = until - slot.time, duration = std::min({wait, arrival, left});
  for (std::size_t j = 0; j < slot.position.size(); ++j) {
    if (!std::isfinite(node.flow[j]))
      throw BadValue{BadValue::kFlow, static_cast<int>(j), node.flow[j], node.mode};
    slot.position[j] += duration * node.flow[j];
    slot.is_at_start &= node.flow[j] == 0;
  }
  slot.time = duration == left ? until : slot.time + duration;
  const int edge = wait == duration ? draw_edge(slot) : kNone;
  jump(slot, edge, duration, edge == kNone ? 1 : context.edges[edge].rate);
  if (arrival == duration && !(system.strict && slot.time >= system.horizon)) {
    trace(slot, slot.time, slot.position.data());
    finish(slot, true);
  }
}

int Simulator::draw_edge(Slot& slot) const {
  const ModeGraph::Context& context = graph_.context(slot.context);
  // Kept finite: if the rates overflow, infinity less infinity would count every edge.
  const double target = std::min(slot.random.uniform() * context.total, std::numeric_limits<double>::max());
  std::uint64_t edge = 0;
  // Counts the sign bits of the differences, which any processor can do several at a time.
  for (const double sum : context.cumulated) {
    const double difference = sum - target;
    std::uint64_t bits;
    std::memcpy(&bits, &difference, sizeof bits);
    edge += bits >> 63;
  }
  return static_cast<int>(edge);
}

// Ends the segment, by the given edge if there is one.
void Simulator::jump(Slot& slot, int edge, double duration, double rate, std::int64_t first_exposure) {
  if (keep_ != Keep::kNothing)
    slot.record.segments.push_back({slot.context, edge, first_exposure, duration, rate});
  slot.phase = Phase::kEntering;
  if (edge == kNone) return;
  trace(slot, slot.time, slot.position.data());
  slot.quick_jumps = duration < kQuick * system().horizon ? slot.quick_jumps + 1 : 0;
  if (slot.quick_jumps > kMostQuickJumps)
    throw BadValue{BadValue::kEndlessJumps, graph_.context(slot.context).edges[edge].move, slot.time,
                   graph_.node(slot.node).mode};
  slot.node = graph_.follow(slot.context, edge);
}

void Simulator::finish(Slot& slot, bool has_failed) {
  slot.phase = Phase::kIdle;
  slot.record.has_failed = has_failed;
  slot.record.last_node = slot.node;
  ++finished_;
  failures_ += has_failed;
  if (keep_ != Keep::kNothing && (has_failed || keep_ != Keep::kFailures)) records_.push_back(slot.record);
}

void Simulator::trace(Slot& slot, double time, const double* position) {
  if (keep_ != Keep::kTraces) return;
  slot.record.trace.insert(slot.record.trace.end(), {time, static_cast<double>(slot.node)});
  slot.record.trace.insert(slot.record.trace.end(), position, position + slot.position.size());
}

}  // namespace otrare::pdmp
