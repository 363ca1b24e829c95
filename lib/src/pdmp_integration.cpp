#include <algorithm>
#include <cmath>

#include "otrare/pdmp/simulator.hpp"

namespace otrare::pdmp {
namespace {

// In units of the horizon.
constexpr double kLongestStep = 1 / 20., kShortestStep = 1e-13, kCrossingPrecision = 1e-11;
constexpr int kStiffSteps = 15;  // at the limit of stability, after which a segment goes on implicitly
constexpr int kScans = 8;        // points of a step at which the event is looked for
constexpr std::uint32_t kMostSteps = 200'000;

// The least fraction of (low, high] that passes a test which `high` passes.
template <class Test>
double bisect(double low, double high, const Test& passes) {
  for (int i = 0; i < 45; ++i) (passes((low + high) / 2) ? high : low) = (low + high) / 2;
  return high;
}

}  // namespace

bool Simulator::begin_integration(Slot& slot) {
  begin_segment(slot);
  const ModeGraph::Context& context = graph_.context(slot.context);
  slot.stiff_steps = 0;
  slot.segment_start = slot.time;
  slot.hazard = slot.random.exponential();
  slot.steady_rate = 0;
  for (const auto& edge : context.edges)
    slot.steady_rate += system().moves[edge.move].varies ? 0 : edge.rate * edge.factor;
  slot.stepper.reset(slot.position.size() + context.varying_edges.size(), slot.position.size());
  std::copy(slot.position.begin(), slot.position.end(), slot.stepper.start.begin());
  read_slope(slot, 0, false);
  if (!graph_.node(slot.node).varying_guards.empty()) {
    const auto row = guards.answers.begin() + slot.guard_row * system().guards.size();
    slot.low_guards.assign(row, row + system().guards.size());
  }
  if (slot.until > slot.time) return begin_step(slot);
  // A duration of 0.
  jump(slot, slot.ending_edge, 0, 1);
  return true;
}

bool Simulator::begin_step(Slot& slot) {
  const bool is_endless =
      ++slot.steps > kMostSteps || slot.next_length < kShortestStep * system().horizon / 10;
  if (is_endless) throw BadValue{BadValue::kEndlessSteps, kNone, slot.time, graph_.node(slot.node).mode};
  slot.stepper.length = std::min({slot.next_length, kLongestStep * system().horizon, slot.until - slot.time});
  slot.stage = 1;
  return ask_stage(slot);
}

bool Simulator::ask_stage(Slot& slot) {
  Stepper& stepper = slot.stepper;
  if (!system().flow_varies && stepper.start.size() == slot.position.size()) {
    for (; slot.stage < stepper.stages(); ++slot.stage)
      std::copy_n(stepper.slope(0), stepper.start.size(), stepper.slope(slot.stage));
    slot.next_length = system().horizon;
  }
  stepper.prepare(slot.stage);
  if (slot.stage == stepper.stages()) return end_step(slot);
  slot.phase = Phase::kStage;
  slot.dynamics_row = dynamics.nodes.size();
  dynamics.nodes.push_back(slot.node);
  dynamics.points.push_back(slot.time + stepper.fraction(slot.stage) * stepper.length);
  for (std::size_t j = 0; j < slot.position.size(); ++j)
    dynamics.points.push_back(stepper.stage_value(slot.stage, j));
  return false;
}

// A trial point may lie where the trajectory never goes, so a bad value there only shortens the step.
bool Simulator::read_slope(Slot& slot, int stage, bool is_trial) {
  const ModeGraph::Node& node = graph_.node(slot.node);
  const ModeGraph::Context& context = graph_.context(slot.context);
  const std::size_t positions = slot.position.size();
  const double* answer = &dynamics.answers[slot.dynamics_row * dynamics_width()];
  double* slope = slot.stepper.slope(stage);
  for (std::size_t j = 0; j < slot.stepper.start.size(); ++j) {
    const int move = j < positions ? kNone : context.edges[context.varying_edges[j - positions]].move;
    slope[j] = move != kNone          ? answer[positions + columns_[move]]
               : system().flow_varies ? answer[j]
                                      : node.flow[j];
    if (std::isfinite(slope[j]) && (move == kNone || slope[j] >= 0)) continue;
    if (!is_trial || slot.stepper.length < 10 * kShortestStep * system().horizon)
      throw move == kNone ? BadValue{BadValue::kFlow, static_cast<int>(j), slope[j], node.mode}
                          : BadValue{BadValue::kRate, move, slope[j], node.mode};
    slot.next_length = slot.stepper.length / 4;
    return false;
  }
  return true;
}

bool Simulator::end_step(Slot& slot) {
  const Stepper& stepper = slot.stepper;
  const ModeGraph::Context& context = graph_.context(slot.context);
  const std::size_t positions = slot.position.size();
  double error = 1e-10;
  for (std::size_t j = 0; j < stepper.start.size(); ++j) {
    const double size =
        std::max(std::abs(stepper.start[j]), std::abs(stepper.stage_value(stepper.stages() - 1, j)));
    // A position is measured against its own scale; an integrated rate, against the hazard of one jump.
    const double scale =
        j < positions ? 1e-3 * std::abs(static_cast<int>(j) == system().position ? system().threshold
                                                                                 : system().start[j])
                      : 1e-2 / std::max(1.0, context.edges[context.varying_edges[j - positions]].factor);
    error = std::max(error, stepper.error(j) / (system().tolerance * (size + (scale > 0 ? scale : 1e-6))));
  }
  const double proposal =
      stepper.length * std::clamp(0.9 * std::pow(error, -1 / stepper.error_order()), 0.2, 10.0);
  // A step that the end of the segment cut short says little about the next one.
  slot.next_length =
      error <= 1 && stepper.length < slot.next_length ? std::max(proposal, slot.next_length) : proposal;
  if (error > 1 && stepper.length > kShortestStep * system().horizon) return begin_step(slot);
  find_stop(slot);
  if (graph_.node(slot.node).varying_guards.empty()) return commit(slot);
  slot.low = 0;
  slot.probes = {slot.high / 3, 2 * slot.high / 3, slot.high};
  return ask_guards(slot);
}

// The first of: the event, the jump, the end of the cell, the end of the step.
void Simulator::find_stop(Slot& slot) const {
  const Stepper& stepper = slot.stepper;
  const ModeGraph::Context& context = graph_.context(slot.context);
  const auto has_jumped = [&](double fraction) {
    double hazard = slot.steady_rate * (slot.time + fraction * stepper.length - slot.segment_start);
    for (std::size_t v = 0; v < context.varying_edges.size(); ++v)
      hazard +=
          context.edges[context.varying_edges[v]].factor * stepper.value(fraction, slot.position.size() + v);
    return hazard >= slot.hazard;
  };
  const auto has_failed = [&](double fraction) {
    return system().is_event(stepper.value(fraction, system().position));
  };
  slot.high = 1;
  slot.stop = stepper.length >= slot.until - slot.time ? Stop::kCell : Stop::kNothing;
  if (has_jumped(1)) slot.stop = Stop::kJump, slot.high = bisect(0, 1, has_jumped);

  // A peak may pass the threshold between two scans, so each is located where the slope changes sign.
  const auto recedes = [&](double fraction) {
    return system().sign * stepper.slope_at(fraction, system().position) > 0;
  };
  const double rise =
      std::abs(stepper.value(slot.high, system().position) - stepper.start[system().position]);
  const double reach = rise + stepper.length * (std::abs(stepper.slope_at(0, system().position)) +
                                                std::abs(stepper.slope_at(slot.high, system().position)));
  if (std::abs(stepper.start[system().position] - system().threshold) > 2 * reach) return;
  for (int scan = 0; scan < kScans; ++scan) {
    const double low = slot.high * scan / kScans;
    double high = slot.high * (scan + 1) / kScans;
    if (!has_failed(high) && !recedes(low) && recedes(high)) high = bisect(low, high, recedes);
    if (!has_failed(high)) continue;
    slot.stop = Stop::kEvent;
    slot.high = bisect(low, high, has_failed);
    return;
  }
}

bool Simulator::ask_guards(Slot& slot) {
  slot.phase = Phase::kSearching;
  slot.guard_row = guards.nodes.size();
  for (double fraction : slot.probes) {
    guards.nodes.push_back(slot.node);
    guards.points.push_back(slot.time + fraction * slot.stepper.length);
    for (std::size_t j = 0; j < slot.position.size(); ++j)
      guards.points.push_back(slot.stepper.value(fraction, j));
  }
  return false;
}

// Keeps the first crossing between `low`, where no guard fires, and `high`, where one does.
bool Simulator::narrow_search(Slot& slot) {
  const ModeGraph::Node& node = graph_.node(slot.node);
  const std::size_t width = system().guards.size();
  for (std::size_t k = 0; k < slot.probes.size(); ++k) {
    const double* values = &guards.answers[(slot.guard_row + k) * width];
    // A NaN stops the search too, and is reported unless a guard has fired before it.
    const bool fires = std::any_of(node.varying_guards.begin(), node.varying_guards.end(),
                                   [&](int g) { return !(values[g] <= 0); });
    (fires ? slot.high_guards : slot.low_guards).assign(values, values + width);
    (fires ? slot.high : slot.low) = slot.probes[k];
    if (!fires) continue;
    slot.stop = Stop::kGuard;
    break;
  }
  const double gap = slot.high - slot.low,
               precision = kCrossingPrecision * system().horizon / slot.stepper.length;
  if (slot.stop != Stop::kGuard || gap <= 2.5 * precision) return commit(slot);

  double root = slot.high;
  for (int g : node.varying_guards) {
    const double share = slot.low_guards[g] / (slot.low_guards[g] - slot.high_guards[g]);
    if (slot.high_guards[g] > 0 && std::isfinite(share)) root = std::min(root, slot.low + gap * share);
  }
  // The inner pair ends the search at once for a straight guard; the outer pair and the middle serve the
  // others.
  const double doubt = gap * std::min(gap, 0.05);
  slot.probes = {root - doubt, root - precision, root + precision, root + doubt, slot.low + gap / 2};
  for (double& probe : slot.probes) probe = std::clamp(probe, slot.low, slot.high);
  std::sort(slot.probes.begin(), slot.probes.end());
  return ask_guards(slot);
}

bool Simulator::commit(Slot& slot) {
  Stepper& stepper = slot.stepper;
  const int points = keep_ == Keep::kTraces ? 4 : 1;
  for (int k = 1; k <= points; ++k) {
    for (std::size_t j = 0; j < slot.position.size(); ++j)
      slot.position[j] = stepper.value(slot.high * k / points, j);
    trace(slot, slot.time + slot.high * k / points * stepper.length, slot.position.data());
  }
  slot.is_at_start = slot.position == system().start;
  slot.time = slot.stop == Stop::kCell ? slot.until : slot.time + slot.high * stepper.length;
  if (slot.stop != Stop::kNothing) return end_segment(slot), true;
  slot.stiff_steps += stepper.is_at_limit_of_stability();
  stepper.advance(slot.stiff_steps >= kStiffSteps);
  return begin_step(slot);
}

void Simulator::end_segment(Slot& slot) {
  const ModeGraph::Context& context = graph_.context(slot.context);
  const double duration = slot.time - slot.segment_start;
  auto& exposures = slot.record.exposures;
  const auto first = static_cast<std::int64_t>(exposures.size());
  std::vector<double> rates;
  double total = 0;
  for (std::size_t e = 0, j = slot.position.size(); e < context.edges.size(); ++e) {
    const auto& edge = context.edges[e];
    const bool varies = system().moves[edge.move].varies;
    if (keep_ != Keep::kNothing)
      exposures.push_back(varies ? std::max(0.0, slot.stepper.value(slot.high, j))
                          : system().moves[edge.move].duration != kNone
                              ? aging_exposure(slot, static_cast<int>(e), slot.segment_start)
                              : edge.rate * duration);
    if (slot.stop == Stop::kJump) {
      rates.push_back(varies ? std::max(0.0, slot.stepper.slope_at(slot.high, j)) : edge.rate);
      total += rates.back() * edge.factor;
    }
    j += varies;
  }
  if (slot.stop == Stop::kCell && slot.ending_edge != kNone)
    return jump(slot, slot.ending_edge, duration, aging_rate(slot, slot.ending_edge), first);
  int edge = kNone;
  for (double target = total > 0 ? slot.random.uniform() * total : 0;
       target > 0 && edge + 1 < static_cast<int>(rates.size());)
    ++edge, target -= rates[edge] * context.edges[edge].factor;
  jump(slot, edge, duration, edge == kNone ? 1 : rates[edge], first);
}

}  // namespace otrare::pdmp
