#include <algorithm>
#include <cmath>
#include <limits>

#include "otrare/pdmp/committor.hpp"
#include "otrare/require.hpp"

namespace otrare::pdmp {
namespace {

constexpr double kShrink = 1.4;     // of the time to spare, from one level to the next
constexpr double kLateness = 0.15;  // the time needed is only an estimate, so hope is kept a little longer

}  // namespace

Clock::Clock(std::vector<std::vector<double>> path, double duration, double horizon)
    : path_(std::move(path)), duration_(duration), horizon_(horizon) {
  require(path_.size() >= 2 && duration >= 0 && horizon > 0, "a clock needs a path and a horizon");
  for (const auto& node : path_)
    require(node.size() == path_[0].size(), "the path's nodes must have one size");
  for (std::size_t j = 0; j < path_[0].size(); ++j) {
    const auto [least, most] =
        std::minmax_element(path_.begin(), path_.end(), [j](auto& a, auto& b) { return a[j] < b[j]; });
    scales_.push_back((*most)[j] > (*least)[j] ? 1 / ((*most)[j] - (*least)[j]) : 0);
  }
}

double Clock::spare(int level) const {
  return std::max(horizon_ - duration_, horizon_ / 20) * std::pow(kShrink, -level - 0.5);
}

Clock::Cell Clock::cell(double time, const double* position) const {
  Cell cell{0, kNone, horizon_};
  double nearest = std::numeric_limits<double>::infinity();
  for (std::size_t node = 0; node < path_.size(); ++node) {
    double distance = 0;
    for (std::size_t j = 0; j < scales_.size(); ++j)
      distance += std::pow((position[j] - path_[node][j]) * scales_[j], 2);
    if (distance < nearest) nearest = distance, cell.node = static_cast<int>(node);
  }
  const double deadline = horizon_ - needed(cell), margin = 1e-9 * horizon_;
  double end = spare(0) / std::sqrt(kShrink);
  for (int level = 0; level < kLevels; ++level, end /= kShrink) {
    const double until = level + 1 < kLevels ? deadline - end : deadline + kLateness * duration_;
    if (time + margin < until) return {cell.node, level, std::min(until, horizon_)};
  }
  return cell;
}

Committor::Committor(std::vector<Component> components, std::vector<std::vector<int>> cut_sets,
                     const Clock& clock)
    : clock_(clock), cut_sets_(std::move(cut_sets)), sets_of_component_(components.size()) {
  double fastest = 0;
  for (std::size_t set = 0; set < cut_sets_.size(); ++set) {
    repair_rates_.push_back(0);
    for (int c : cut_sets_[set]) {
      require(static_cast<std::size_t>(c) < components.size(), "a cut set names an unknown component");
      sets_of_component_[c].push_back(static_cast<int>(set));
      repair_rates_.back() += components[c].repair_rate;
    }
    fastest = std::max(fastest, repair_rates_.back());
  }
  for (int k = 0; k < Clock::kLevels; ++k) {
    // The midpoint rule on a logarithmic scale sees both the quick repairs and the long wait.
    const double spare = clock.spare(k), unit = 1 / (fastest + 1 / spare),
                 step = std::log1p(spare / unit) / (kNodes - 1);
    Level& level = levels_.emplace_back();
    Curve times{};
    for (int q = 1; q < kNodes; ++q) {
      times[q] = unit * std::expm1((q - 0.5) * step);
      level.weights[q] = unit * (std::exp(q * step) - std::exp((q - 1) * step));
    }
    for (const Component& component : components) {
      auto& states = level.forecasts.emplace_back();
      const double total = component.failure_rate + component.repair_rate;
      for (double now : component.broken_now) {
        Forecast& forecast = states.emplace_back();
        for (int q = 0; q < kNodes; ++q) {
          const double settled = -std::expm1(-total * times[q]),
                       fresh = total > 0 ? component.failure_rate / total * settled : 0;
          // A component in standby is only tried when the others have failed, so its chance on demand does
          // not fade.
          forecast.broken[q] = std::max(now == 1 ? 1 - settled + fresh : now + (1 - now) * fresh, 1e-30);
          forecast.hazard[q] = component.failure_rate * (1 - forecast.broken[q]) / forecast.broken[q];
        }
      }
    }
  }
}

bool Committor::fits(const System& system) const {
  const auto& forecasts = levels_[0].forecasts;
  bool fits = forecasts.size() == system.initial_mode.size() && clock_.dimension() == system.start.size();
  for (std::size_t c = 0; fits && c < forecasts.size(); ++c)
    fits = static_cast<std::size_t>(system.initial_mode[c]) < forecasts[c].size();
  for (const Move& move : system.moves)
    fits = fits && static_cast<std::size_t>(move.target) < forecasts[move.component].size();
  return fits;
}

double Committor::completion(const Level& level, const Mode& mode, const std::vector<int>& cut_set) const {
  Curve broken, hazard{};
  broken.fill(1);
  for (int c : cut_set) {
    const Forecast& forecast = level.forecasts[c][mode[c]];
    for (int q = 0; q < kNodes; ++q) broken[q] *= forecast.broken[q], hazard[q] += forecast.hazard[q];
  }
  double chance = broken[0];
  for (int q = 1; q < kNodes; ++q) chance += level.weights[q] * broken[q] * hazard[q];
  return chance;
}

void Committor::log_ratios(const Mode& mode, Clock::Cell cell, const std::vector<const Move*>& moves,
                           double* ratios) const {
  std::fill_n(ratios, moves.size(), 0.0);
  if (cell.level == kNone) return;
  const Level& level = levels_[cell.level];
  std::vector<double> staying, terms;
  double sum = 1e-280;
  for (std::size_t set = 0; set < cut_sets_.size(); ++set) {
    staying.push_back(std::exp(-std::min(repair_rates_[set] * clock_.needed(cell), 300.0)));
    terms.push_back(staying[set] * completion(level, mode, cut_sets_[set]));
    sum += terms[set];
  }
  Mode next = mode;
  for (const Move* move : moves) {
    double moved = sum;
    next[move->component] = static_cast<char>(move->target);
    for (int set : sets_of_component_[move->component])
      moved += staying[set] * completion(level, next, cut_sets_[set]) - terms[set];
    next[move->component] = mode[move->component];
    // The sum is an expected count, which x / (1 + x) turns into a chance. No move is ever ruled out.
    *ratios++ = std::log(std::clamp(moved / sum * (1 + sum) / (1 + moved), 1e-4, 1e12));
  }
}

}  // namespace otrare::pdmp
