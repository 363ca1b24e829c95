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
      if (slot.phase == Phase::kResetting || (steps >= kStepsInARow && slot.phase == Phase::kEntering)) break;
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
    case Phase::kResetting:
      return land(slot, guards.answers.data() + slot.guard_row * system().guards.size()), true;
  }
  return false;
}

void Simulator::launch(Slot& slot) {
  slot.random = Random(seed_, launched_++);
  slot.phase = Phase::kEntering;
  slot.time = slot.node = 0;
  slot.quick_jumps = slot.steps = 0;
  slot.position = system().start;
  slot.since.assign(system().initial_mode.size(), 0.0);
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
    ask_at_position(slot, dynamics);
    if (!node.varying_guards.empty()) ask_at_position(slot, guards);
    return false;
  }
  if (!node.open_guards.empty() && fire_guard(slot, node.guards.data())) return true;
  begin_segment(slot);
  drift(slot);
  return true;
}

void Simulator::ask_at_position(Slot& slot, Query& query) {
  query.points.push_back(slot.time);
  query.points.insert(query.points.end(), slot.position.begin(), slot.position.end());
  query.nodes.push_back(slot.node);
}

// Sets the context, and when the segment must end if no jump at a rate comes first.
void Simulator::begin_segment(Slot& slot) {
  const Clock::Cell now = cell(slot);
  slot.context = graph_.context(slot.node, kNone, now, {slot.time, slot.since.data()});
  const ModeGraph::Node& node = graph_.node(slot.node);
  const ModeGraph::Context& context = graph_.context(slot.context);
  slot.until = now.until;
  slot.ending_edge = kNone;
  if (now.level != kNone && graph_.reads_ages())
    slot.until =
        std::min(slot.until, graph_.bias().committors[0].valid_until(system(), node.mode, slot.time));
  for (int g : node.timers)
    slot.until = std::min(slot.until, system().guards[g].due(slot.since[system().guards[g].component]));
  // Given the ages, what is left of each duration may be drawn anew.
  for (int e : context.aging_edges) {
    const Move& move = system().moves[context.edges[e].move];
    const Duration& law = system().durations[move.duration];
    const double since = slot.since[move.component],
                 hazard =
                     law.cumulative(slot.time - since) + slot.random.exponential() / context.edges[e].factor,
                 end = std::max(since + law.age_at(hazard), slot.time);
    if (end < slot.until) slot.until = end, slot.ending_edge = e;
  }
}

double Simulator::aging_exposure(const Slot& slot, int edge, double start) const {
  const Move& move = system().moves[graph_.context(slot.context).edges[edge].move];
  const Duration& law = system().durations[move.duration];
  return law.cumulative(slot.time - slot.since[move.component]) -
         law.cumulative(start - slot.since[move.component]);
}

double Simulator::aging_rate(const Slot& slot, int edge) const {
  const Move& move = system().moves[graph_.context(slot.context).edges[edge].move];
  return system().durations[move.duration].hazard(slot.time - slot.since[move.component]);
}

Clock::Cell Simulator::cell(const Slot& slot) const {
  if (graph_.bias().committors.empty()) return {0, kNone, system().horizon};
  return graph_.bias().clock.cell(slot.time, slot.position.data());
}

bool Simulator::fire_guard(Slot& slot, const double* varying_values) {
  const ModeGraph::Node& node = graph_.node(slot.node);
  for (int g : node.open_guards) {
    const Guard& guard = system().guards[g];
    const double value = guard.is_timer() ? slot.time >= guard.due(slot.since[guard.component])
                         : guard.varies   ? varying_values[g]
                                          : node.guards[g];
    if (std::isnan(value)) throw BadValue{BadValue::kGuard, g, value, node.mode};
    if (value <= 0) continue;
    if (guard.component == kNone) return finish(slot, false), true;
    slot.context = graph_.context(slot.node, g, cell(slot), {slot.time, slot.since.data()});
    const int edge = draw_edge(slot);
    jump(slot, edge, 0, graph_.context(slot.context).edges[edge].rate);
    return true;
  }
  return false;
}

// A segment with a constant flow and constant rates needs neither steps nor the user's functions.
void Simulator::drift(Slot& slot) {
  const ModeGraph::Node& node = graph_.node(slot.node);
  const ModeGraph::Context& context = graph_.context(slot.context);
  const System& system = this->system();
  const double wait = slot.random.exponential() / context.total,
               approach = -system.sign * node.flow[system.position];
  const double arrival =
      approach > 0 ? system.sign * (slot.position[system.position] - system.threshold) / approach : INFINITY;
  const double start = slot.time, left = slot.until - start, duration = std::min({wait, arrival, left});
  for (std::size_t j = 0; j < slot.position.size(); ++j) {
    if (!std::isfinite(node.flow[j]))
      throw BadValue{BadValue::kFlow, static_cast<int>(j), node.flow[j], node.mode};
    slot.position[j] += duration * node.flow[j];
    slot.is_at_start &= node.flow[j] == 0;
  }
  slot.time = duration == left ? slot.until : start + duration;
  std::int64_t first = kNone;
  if (keep_ != Keep::kNothing && !context.aging_edges.empty()) {
    auto& exposures = slot.record.exposures;
    first = static_cast<std::int64_t>(exposures.size());
    for (const auto& edge : context.edges) exposures.push_back(edge.rate * duration);
    for (int e : context.aging_edges) exposures[first + e] = aging_exposure(slot, e, start);
  }
  if (arrival == duration)
    jump(slot, kNone, duration, 1, first);
  else if (wait == duration) {
    const int edge = draw_edge(slot);
    jump(slot, edge, duration, context.edges[edge].rate, first);
  } else
    jump(slot, slot.ending_edge, duration, slot.ending_edge == kNone ? 1 : aging_rate(slot, slot.ending_edge),
         first);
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
  slot.edge = edge;
  const auto& resets = system().moves[graph_.context(slot.context).edges[edge].move].resets;
  if (std::none_of(resets.begin(), resets.end(),
                   [&](Reset reset) { return system().guards[reset.guard].varies; }))
    return land(slot, nullptr);
  slot.phase = Phase::kResetting;
  slot.guard_row = guards.nodes.size();
  ask_at_position(slot, guards);
}

void Simulator::land(Slot& slot, const double* varying_values) {
  const ModeGraph::Node& node = graph_.node(slot.node);
  const Move& move = system().moves[graph_.context(slot.context).edges[slot.edge].move];
  for (const auto& [position, g] : move.resets) {
    const double value = slot.position[position] =
        system().guards[g].varies ? varying_values[g] : node.guards[g];
    if (!std::isfinite(value)) throw BadValue{BadValue::kReset, g, value, node.mode};
  }
  if (!move.resets.empty()) slot.is_at_start = slot.position == system().start;
  System::for_changes(move, node.mode, [&](int component, int) { slot.since[component] = slot.time; });
  slot.phase = Phase::kEntering;
  slot.node = graph_.follow(slot.context, slot.edge);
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
