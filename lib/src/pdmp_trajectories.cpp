#include <algorithm>
#include <cmath>
#include <numeric>

#include "otrare/pdmp/trajectories.hpp"
#include "otrare/require.hpp"

namespace otrare::pdmp {
namespace {

bool partitions(Trajectories::Indices starts, std::size_t size) {
  return starts.size >= 1 && starts[0] == 0 && static_cast<std::size_t>(starts[starts.size - 1]) == size &&
         std::is_sorted(starts.data, starts.data + starts.size);
}

}  // namespace

void Trajectories::check(std::size_t parameters) const {
  const char* message = "the arrays of the trajectories do not agree";
  require(partitions(first_segments, contexts.size) && partitions(first_edges, rates.size), message);
  require(
      taken.size == contexts.size && first_exposures.size == contexts.size && durations.size == contexts.size,
      message);
  require(guards.size + 1 == first_edges.size && features.size == rates.size * parameters, message);
  for (std::size_t s = 0; s < contexts.size; ++s) {
    require(static_cast<std::size_t>(contexts[s]) < guards.size, message);
    const std::int64_t edges = first_edges[contexts[s] + 1] - first_edges[contexts[s]];
    require(taken[s] < edges && first_exposures[s] <= static_cast<std::int64_t>(exposures.size) -
                                                          (first_exposures[s] < 0 ? 0 : edges),
            message);
  }
}

std::vector<double> Trajectories::log_ratios(const std::vector<double>& parameters, const double* weights,
                                             std::vector<double>& gradient) const {
  const std::size_t width = parameters.size();
  check(width);
  std::vector<double> logs(rates.size), factors(rates.size), totals(guards.size);
  for (std::size_t c = 0; c < guards.size; ++c)
    for (std::int64_t e = first_edges[c]; e < first_edges[c + 1]; ++e) {
      logs[e] = std::inner_product(parameters.begin(), parameters.end(), features.data + e * width, 0.0);
      factors[e] = logs[e] == 0 ? 1 : std::exp(std::min(logs[e], 200.0));
      totals[c] += rates[e] * (guards[c] < 0 ? factors[e] - 1 : factors[e]);
    }

  // The weighted log-likelihood's slope in each edge's log-factor is its count less its expected count.
  std::vector<double> ratios(first_segments.size - 1), slopes(weights ? rates.size : 0), visits(guards.size);
  for (std::size_t i = 0; i < ratios.size(); ++i)
    for (std::int64_t s = first_segments[i]; s < first_segments[i + 1]; ++s) {
      const std::int64_t c = contexts[s], first = first_edges[c];
      const double weight = weights ? weights[i] : 0;
      if (taken[s] >= 0) ratios[i] += logs[first + taken[s]];
      if (taken[s] >= 0 && weights) slopes[first + taken[s]] += weight;
      if (guards[c] >= 0) {
        ratios[i] -= std::log(totals[c]);
        visits[c] += weight / totals[c];
      } else if (first_exposures[s] < 0) {
        ratios[i] -= totals[c] * durations[s];
        visits[c] += weight * durations[s];
      } else {
        for (std::int64_t e = first; e < first_edges[c + 1]; ++e) {
          const double exposure = exposures[first_exposures[s] + e - first];
          ratios[i] -= (factors[e] - 1) * exposure;
          if (weights) slopes[e] -= weight * factors[e] * exposure;
        }
      }
    }

  gradient.assign(width, 0);
  for (std::size_t c = 0; weights && c < guards.size; ++c)
    for (std::int64_t e = first_edges[c]; e < first_edges[c + 1]; ++e)
      for (std::size_t k = 0; k < width; ++k)
        gradient[k] += (slopes[e] - visits[c] * rates[e] * factors[e]) * features[e * width + k];
  return ratios;
}

}  // namespace otrare::pdmp
