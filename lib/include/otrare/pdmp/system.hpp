#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

#include "otrare/pdmp/duration.hpp"

// Piecewise deterministic Markov processes: positions follow a flow, and components jump between states.
namespace otrare::pdmp {

using Mode = std::string;  // one byte a component: its state
constexpr int kNone = -1;

struct Change {
  int component, source, target;
};
// A position takes the value that a guard has just before the jump.
struct Reset {
  int position, guard;
};

// One way for a component to change state: at a rate, after a duration, or as an outcome of a guard, with a
// probability.
struct Move {
  int component, source, target;
  int guard;              // kNone for a move at a rate, or after a duration
  bool varies;            // whether the rate depends on the positions or the time
  int duration = kNone;   // its law, from when the component entered the source state
  bool is_rigid = false;  // whether that law has atoms, whose hazard no importance law should change
  std::vector<Change> companions = {};  // of a common cause: those that are in their source state change too
  std::vector<Reset> resets = {};
};

// Fires while its component is in the source state: once its value is above 0, after a delay in that state,
// or at the times first + k period. Without a component it ends the run. One of kind kValue only serves a
// reset.
struct Guard {
  enum Kind { kCondition, kDelay, kPeriodic, kValue };
  int component, source;
  bool varies;
  Kind kind = kCondition;
  double first = 0, period = 0;

  bool is_timer() const { return kind == kDelay || kind == kPeriodic; }
  // Of a timer, if its component has been in the source state since then.
  double due(double since) const {
    if (kind == kDelay) return since + first;
    return first + period * std::max(0.0, std::floor((since - first) / period + 1e-9) + 1);
  }
};

// What a mode leaves out: the time, and that at which each component entered its state.
struct Ages {
  double time;
  const double* since;
};

struct System {
  std::vector<double> start;  // the initial positions
  Mode initial_mode;
  double horizon, tolerance;
  std::vector<Move> moves;
  std::vector<Guard> guards;
  bool flow_varies, depends_on_time;
  // The event is sign * (position - threshold) <= 0, or < 0 if strict.
  int position;
  double sign, threshold;
  bool strict;
  std::vector<Duration> durations = {};

  bool is_event(double value) const {
    return strict ? sign * (value - threshold) < 0 : sign * (value - threshold) <= 0;
  }
  // Calls `visit(component, target)` for each change that a move makes in this mode.
  template <class Visit>
  static void for_changes(const Move& move, const Mode& mode, const Visit& visit) {
    visit(move.component, move.target);
    for (const Change& change : move.companions)
      if (mode[change.component] == change.source) visit(change.component, change.target);
  }
  // Throws unless all indices and sizes agree.
  void check() const;
};

}  // namespace otrare::pdmp
