#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

namespace otrare::pdmp {

// Stored trajectories: all that their likelihood needs, so that the flow is never integrated again.
//
// A trajectory is a run of segments. A segment is spent in a *context*, whose *edges* are the moves that are
// open there: either moves at a rate, or the outcomes of one guard. An importance law multiplies the rate, or
// the odds, of each edge by exp(features . parameters).
struct Trajectories {
  template <class T>
  struct View {
    const T* data;
    std::size_t size;
    const T& operator[](std::size_t i) const { return data[i]; }
  };
  using Indices = View<std::int64_t>;

  Indices first_segments;  // one a trajectory, and an end
  Indices contexts;        // one a segment
  Indices taken;           // the edge taken at its end, counted within the context; -1 if none
  Indices
      first_exposures;  // where its integrated rates begin, one an edge; -1 if they are rate times duration
  View<double> durations, exposures;
  Indices first_edges;    // one a context, and an end
  Indices guards;         // one a context; -1 for moves at a rate
  View<double> rates;     // one an edge: its nominal rate, or probability
  View<double> features;  // one row an edge

  // The log-likelihood of each trajectory under the importance law, less that under the nominal law.
  // If `weights` is given, `gradient` receives that of their weighted sum. Throws if the arrays do not agree.
  std::vector<double> log_ratios(const std::vector<double>& parameters, const double* weights,
                                 std::vector<double>& gradient) const;

 private:
  void check(std::size_t parameters) const;
};

}  // namespace otrare::pdmp
