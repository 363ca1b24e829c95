#pragma once

#include <cstdint>
#include <vector>

#include "otrare/pdmp/mode_graph.hpp"
#include "otrare/pdmp/stepper.hpp"
#include "otrare/random.hpp"

namespace otrare::pdmp {

// Simulates many trajectories side by side. It never calls the user's functions: advance() goes as far as it
// can, then the caller describes the new modes to graph() and answers the two queries, until is_done().
class Simulator {
 public:
  enum class Keep { kNothing, kFailures, kAll, kTraces };
  // Points at which varying functions are needed: rows of time and positions, and the node of each.
  struct Query {
    std::vector<double> points;
    std::vector<std::int64_t> nodes;
    // One row a point: for `dynamics` the flow then a rate for each varying move; for `guards` a value for
    // each guard.
    std::vector<double> answers;
  };
  struct Segment {
    int context, taken;
    std::int64_t first_exposure;
    double duration, jump_rate;
  };
  struct Record {
    std::vector<Segment> segments;
    std::vector<double> exposures;
    std::vector<double> trace;  // rows of time, node and positions
    int last_node = 0;
    bool has_failed = false;
  };

  Simulator(System system, Bias bias, std::uint64_t count, std::uint64_t seed, Keep keep);

  // Returns after a bounded amount of work. Throws BadValue.
  void advance();
  bool is_done() const { return finished_ == count_; }

  ModeGraph& graph() { return graph_; }
  std::size_t dynamics_width() const { return system().start.size() + varying_moves_; }
  Query dynamics, guards;

  std::uint64_t failures() const { return failures_; }
  // In the order in which they ended.
  const std::vector<Record>& records() const { return records_; }

 private:
  enum class Phase { kIdle, kEntering, kChecking, kStage, kSearching, kResetting };
  enum class Stop { kNothing, kEvent, kJump, kCell, kGuard };
  // One trajectory under way.
  struct Slot {
    Random random{0};
    Phase phase = Phase::kIdle;
    double time = 0;
    std::vector<double> position, since;  // the latter: when each component entered its state
    int node = 0, context = 0, edge = 0;  // the last, while its resets are asked for
    bool is_at_start = true;
    std::uint32_t quick_jumps = 0, steps = 0;
    Record record;

    // The segment being integrated: the stepper holds the positions, then the integral of each varying rate.
    Stepper stepper;
    double segment_start = 0, until = 0, hazard = 0, steady_rate = 0, next_length = 0;
    int stage = 0, stiff_steps = 0;
    int ending_edge = kNone;  // whose duration ends at `until`
    std::size_t dynamics_row = 0, guard_row = 0;
    // The search for the first stop within a step, in fractions of it.
    Stop stop = Stop::kNothing;
    double low = 0, high = 0;
    std::vector<double> low_guards, high_guards, probes;
  };

  const System& system() const { return graph_.system(); }
  // pdmp_simulator.cpp: jumps. A step returns false when the slot must wait.
  void launch(Slot& slot);
  bool step(Slot& slot);
  bool enter(Slot& slot);
  bool fire_guard(Slot& slot, const double* varying_values);
  Clock::Cell cell(const Slot& slot) const;
  void begin_segment(Slot& slot);
  double aging_exposure(const Slot& slot, int edge, double start) const;
  double aging_rate(const Slot& slot, int edge) const;
  void drift(Slot& slot);
  void ask_at_position(Slot& slot, Query& query);
  void land(Slot& slot, const double* varying_values);
  void jump(Slot& slot, int edge, double duration, double rate, std::int64_t first_exposure = kNone);
  void finish(Slot& slot, bool has_failed);
  void trace(Slot& slot, double time, const double* position);
  int draw_edge(Slot& slot) const;

  // pdmp_integration.cpp: segments along which something varies.
  bool begin_integration(Slot& slot);
  bool begin_step(Slot& slot);
  bool ask_stage(Slot& slot);
  bool read_slope(Slot& slot, int stage, bool is_trial);
  bool end_step(Slot& slot);
  void find_stop(Slot& slot) const;
  bool ask_guards(Slot& slot);
  bool narrow_search(Slot& slot);
  bool commit(Slot& slot);
  void end_segment(Slot& slot);

  ModeGraph graph_;
  std::uint64_t count_, seed_, launched_ = 0, finished_ = 0, failures_ = 0;
  Keep keep_;
  std::vector<int> columns_;  // of each varying move among the varying moves
  std::size_t varying_moves_ = 0;
  std::vector<Slot> slots_;
  std::vector<Record> records_;
};

}  // namespace otrare::pdmp
