#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

// Piecewise deterministic Markov processes: positions follow a flow, and components jump between states.
namespace otrare::pdmp {

using Mode = std::string;  // one byte a component: its state
constexpr int kNone = -1;

// One way for a component to change state: at a rate, or as an outcome of a guard, with a probability.
struct Move {
  int component, source, target;
  int guard;    // kNone for a move at a rate
  bool varies;  // whether the rate depends on the positions or the time
};

// Fires when its value is above 0 while its component is in the source state. Without a component it ends the
// run.
struct Guard {
  int component, source;
  bool varies;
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

  bool is_event(double value) const {
    return strict ? sign * (value - threshold) < 0 : sign * (value - threshold) <= 0;
  }
  // Throws unless all indices and sizes agree.
  void check() const;
};

}  // namespace otrare::pdmp
