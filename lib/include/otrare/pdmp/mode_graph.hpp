#pragma once

#include <cstdint>
#include <unordered_map>
#include <vector>

#include "otrare/pdmp/committor.hpp"
#include "otrare/pdmp/system.hpp"

namespace otrare::pdmp {

// The importance law. An edge's features are the caller's for its mode and move, then for each committor the
// rise and the fall of its logarithm. Without parameters the law is the nominal one.
struct Bias {
  std::size_t given_features = 0;
  Clock clock;
  std::vector<Committor> committors;
  std::vector<double> parameters;
};

// A value that the user's functions must not give, with where it was met.
struct BadValue {
  enum Kind { kRate, kProbabilities, kGuard, kFlow, kEndlessJumps, kEndlessSteps, kReset } kind;
  int index;  // of the move or the guard
  double value;
  Mode mode;
};

// The modes met so far, with what is known of each and the ways out of it. Nothing is sized by all possible
// modes.
class ModeGraph {
 public:
  // The user's functions in a mode, at the initial position and time.
  struct Node {
    Mode mode;
    std::vector<double> flow, values, guards, features;  // `values` has a rate or a probability for each move
    std::vector<int> open_guards, varying_guards, timers;
    bool is_known = false, varies = false, rests = false;
    int plain_context = kNone;
  };
  struct Edge {
    int move, next;
    double rate, factor;  // the nominal rate and the importance factor
  };
  struct Context {
    int node, guard;
    std::vector<Edge> edges;
    std::vector<double> features;
    std::vector<int> varying_edges,
        aging_edges;  // the rate of the latter is 0, and their hazard that of a law
    std::vector<double>
        cumulated;  // of rate times factor; apart from the edges, so that a draw is vectorised
    double total = 0;
  };

  ModeGraph(System system, Bias bias);

  const System& system() const { return system_; }
  const Bias& bias() const { return bias_; }
  const Node& node(int id) const { return nodes_[id]; }
  const Context& context(int id) const { return contexts_[id]; }
  std::size_t size() const { return nodes_.size(); }
  bool reads_ages() const { return !bias_.committors.empty() && bias_.committors[0].reads_ages(); }
  std::size_t known() const { return known_; }

  int find(const Mode& mode);
  // Describes the first node that is not known yet; `features` has one row a move.
  void describe(const double* flow, const double* values, const double* guards, const double* features);
  // Throws BadValue for a constant rate or probability that is not one.
  int context(int node, int guard, Clock::Cell cell, Ages ages) {
    const int plain = nodes_[node].plain_context;
    return guard == kNone && cell.level == kNone && plain != kNone ? plain
                                                                   : find_context(node, guard, cell, ages);
  }
  int follow(int context, int edge) {
    const int next = contexts_[context].edges[edge].next;
    return next != kNone ? next : link(context, edge);
  }

 private:
  int find_context(int node, int guard, Clock::Cell cell, Ages ages);
  int link(int context, int edge);
  Context build(int node, int guard, Clock::Cell cell, Ages ages) const;

  System system_;
  Bias bias_;
  std::vector<Node> nodes_;
  std::vector<Context> contexts_;
  std::unordered_map<Mode, int> node_ids_;
  std::unordered_map<std::uint64_t, int> context_ids_;
  std::size_t known_ = 0;
};

}  // namespace otrare::pdmp
