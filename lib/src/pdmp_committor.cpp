#include <algorithm>
#include <cmath>
#include <limits>

#include "otrare/pdmp/committor.hpp"
#include "otrare/require.hpp"

namespace otrare::pdmp {
namespace {

constexpr double kShrink = 1.4;     // of the time to spare, from one level to the next
constexpr double kLateness = 0.15;  // the time needed is only an estimate, so hope is kept a little longer
constexpr double kReadings = 4;     // of the ages, in an outage or between two tests
constexpr double kMostTests = 25;   // in the horizon; with more, a new failure is taken to come at any phase
// The share of an exponential tail in an outage. It stands for several outages, where one could not last
// enough.
constexpr double kRepeats = 1e-3;
constexpr double kMostRepairs =
    100;  // of one component in the time needed: more could make a product underflow

bool is_phased(const Guard& guard, const System& system) {
  return guard.kind == Guard::kPeriodic && guard.period * kMostTests >= system.horizon;
}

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

int Clock::nearest(const double* position) const {
  int best = 0;
  double least = std::numeric_limits<double>::infinity();
  for (std::size_t node = 0; node < path_.size(); ++node) {
    double distance = 0;
    for (std::size_t j = 0; j < scales_.size(); ++j)
      distance += std::pow((position[j] - path_[node][j]) * scales_[j], 2);
    if (distance < least) least = distance, best = static_cast<int>(node);
  }
  return best;
}

Clock::Cell Clock::after(Cell cell, const std::vector<Reset>& resets, const double* guards) const {
  if (resets.empty()) return cell;
  std::vector<double> position = path_[cell.node];
  for (const Reset& reset : resets)
    if (std::isfinite(guards[reset.guard])) position[reset.position] = guards[reset.guard];
  return {nearest(position.data()), cell.level, cell.until};
}

Clock::Cell Clock::cell(double time, const double* position) const {
  Cell cell{nearest(position), kNone, horizon_};
  const double deadline = horizon_ - needed(cell), margin = 1e-9 * horizon_;
  double end = spare(0) / std::sqrt(kShrink);
  for (int level = 0; level < kLevels; ++level, end /= kShrink) {
    const double until = level + 1 < kLevels ? deadline - end : deadline + kLateness * duration_;
    if (time + margin < until) return {cell.node, level, std::min(until, horizon_)};
  }
  return cell;
}

double Committor::CutSetSum::heaviest(const std::vector<double>& weights) const {
  std::vector<double> sums{-std::numeric_limits<double>::infinity(), 0};
  sums.insert(sums.end(), weights.begin(), weights.end());
  for (const Step& step : steps)
    sums.push_back(std::max(sums[step.addend], sums[step.first] + sums[step.second]));
  return std::max(sums[total], 0.0);
}

Committor::Committor(std::vector<Component> components, CutSetSum cut_sets, std::vector<CommonCause> causes,
                     const Clock& clock)
    : clock_(clock),
      components_(std::move(components)),
      cut_sets_(std::move(cut_sets)),
      causes_(std::move(causes)) {
  std::size_t known = CutSetSum::kFirstComponent + components_.size();
  const auto is_known = [&](int term) { return static_cast<std::size_t>(term) < known; };
  for (const CutSetSum::Step& step : cut_sets_.steps) {
    require(is_known(step.addend) && is_known(step.first) && is_known(step.second),
            "a step of the sum over the cut sets needs earlier terms");
    ++known;
  }
  require(is_known(cut_sets_.total), "the total over the cut sets is an unknown term");
  std::vector<double> repair_rates, agings;
  for (const Component& component : components_) {
    repair_rates.push_back(component.repair_rate);
    agings.push_back(component.aging.has_value());
  }
  reads_ages_ = cut_sets_.heaviest(agings) > 0;
  const double fastest = cut_sets_.heaviest(repair_rates);
  for (int k = 0; k < Clock::kLevels; ++k) {
    // The midpoint rule on a logarithmic scale sees both the quick repairs and the long wait.
    const double spare = clock.spare(k), unit = 1 / (fastest + 1 / spare),
                 step = std::log1p(spare / unit) / (kNodes - 1);
    Level& level = levels_.emplace_back();
    Curve& times = level.times = {};
    for (int q = 1; q < kNodes; ++q) {
      times[q] = unit * std::expm1((q - 0.5) * step);
      level.weights[q] = unit * (std::exp(q * step) - std::exp((q - 1) * step));
    }
    for (const Component& component : components_) {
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
  const auto is_known = [](int index, std::size_t size) {
    return index == kNone || static_cast<std::size_t>(index) < size;
  };
  for (const Component& component : components_) {
    if (!component.aging) continue;
    fits = fits && component.aging->states.size() == component.broken_now.size() && component.repair_rate > 0;
    for (const Aging::State& state : component.aging->states)
      fits = fits && is_known(state.duration, system.durations.size()) &&
             is_known(state.timer, system.guards.size());
  }
  for (const Move& move : system.moves)
    for (const Change& change : move.companions)
      fits = fits && static_cast<std::size_t>(change.target) < forecasts[change.component].size();
  return fits;
}

double Committor::valid_until(const System& system, const Mode& mode, double time) const {
  double until = system.horizon;
  for (std::size_t c = 0; c < components_.size(); ++c)
    if (components_[c].aging && components_[c].broken_now[mode[c]] == 1)
      until = std::min(until, time + 1 / components_[c].repair_rate / kReadings);
  for (Guard guard : system.guards) {
    if (!is_phased(guard, system)) continue;
    guard.period /= kReadings;
    guard.first = std::fmod(guard.first, guard.period);
    until = std::min(until, guard.due(time));
  }
  return until;
}

Committor::Forecast Committor::forecast(const System& system, int c, int state, double time, double since,
                                        Clock::Cell cell) const {
  const Level& level = levels_[cell.level];
  const Component& component = components_[c];
  if (!component.aging) return level.forecasts[c][state];
  const Aging& aging = *component.aging;
  const Aging::State& own = aging.states[state];
  const double needed = clock_.needed(cell), age = time - since, now = component.broken_now[state];
  const auto repeats = [&](double more) { return kRepeats * std::exp(-component.repair_rate * more); };
  const auto outlasts = [&](double more) {
    if (own.duration != kNone)
      return system.durations[own.duration].survival(std::max(0.0, more - own.mean_rest), age);
    if (own.timer == kNone) return own.rest.survival(more);
    const Guard& timer = system.guards[own.timer];
    const bool is_at_any_phase = age == 0 && timer.kind == Guard::kPeriodic && !is_phased(timer, system);
    return is_at_any_phase ? aging.outage.survival(more)
                           : own.rest.survival(more - (timer.due(since) - time));
  };
  Forecast forecast;
  forecast.lasting = aging.outage.survival(needed) + repeats(needed);
  const double residual = aging.residual.survival(needed) + repeats(needed);
  double start = 0, alive = 1;
  for (int q = 0; q < kNodes; ++q) {
    double rate = component.failure_rate;
    if (q > 0 && now < 1 && own.duration != kNone) {
      // The first failure follows its law, and later ones come at the mean rate.
      const double left = system.durations[own.duration].survival(start += level.weights[q], age);
      rate = (alive - left) / level.weights[q] + (1 - alive) * component.failure_rate;
      alive = left;
    }
    const double more = needed + level.times[q],
                 fresh = rate / component.repair_rate *
                         (residual - aging.residual.survival(more) - repeats(more));
    const double old = now == 1 ? outlasts(more) + repeats(more) : now * forecast.lasting;
    forecast.broken[q] = std::max(old + std::min(fresh, 1.0), 1e-30);
    forecast.hazard[q] = rate * forecast.lasting * std::max(0.0, 1 - old) / forecast.broken[q];
  }
  return forecast;
}

Committor::Term Committor::component_term(int c, const Forecast& forecast, const CommonCause* cause,
                                          Clock::Cell cell) const {
  const double repairs = components_[c].aging ? 0 : components_[c].repair_rate * clock_.needed(cell);
  const double unrepaired = std::exp(-std::min(repairs, kMostRepairs));
  Term term;
  if (cause && std::count(cause->members.begin(), cause->members.end(), c)) {
    term.flow.fill(unrepaired * forecast.lasting);
    return term;
  }
  for (int q = 0; q < kNodes; ++q) {
    term.chance[q] = unrepaired * forecast.broken[q];
    term.flow[q] = cause ? 0 : term.chance[q] * forecast.hazard[q];
  }
  return term;
}

std::vector<Committor::Term> Committor::terms(const std::vector<Forecast>& forecasts,
                                              const CommonCause* cause, Clock::Cell cell) const {
  std::vector<Term> terms(CutSetSum::kFirstComponent);
  terms.reserve(terms.size() + components_.size() + cut_sets_.steps.size());
  terms[CutSetSum::kOne].chance.fill(1);
  for (int c = 0; c < static_cast<int>(components_.size()); ++c)
    terms.push_back(component_term(c, forecasts[c], cause, cell));
  const double at_once = cause != nullptr;  // only a common cause breaks two components together
  for (const CutSetSum::Step& step : cut_sets_.steps) {
    const Term& first = terms[step.first];
    const Term& second = terms[step.second];
    Term term = terms[step.addend];
    for (int q = 0; q < kNodes; ++q) {
      term.chance[q] += first.chance[q] * second.chance[q];
      term.flow[q] +=
          first.chance[q] * second.flow[q] + first.flow[q] * (second.chance[q] + at_once * second.flow[q]);
    }
    terms.push_back(term);
  }
  return terms;
}

// Its product with the total is the expected number of times that a cut set leads to the event.
Committor::Term Committor::total_slope(const CommonCause* cause, Clock::Cell cell) const {
  Term slope;
  slope.chance[0] = cause == nullptr;
  for (int q = 1; q < kNodes; ++q) slope.flow[q] = levels_[cell.level].weights[q] * (cause ? cause->rate : 1);
  return slope;
}

// Of that number against each term. It is linear in each component, so they give the effect of a move
// exactly.
std::vector<Committor::Term> Committor::slopes(const std::vector<Term>& terms, const CommonCause* cause,
                                               Clock::Cell cell) const {
  std::vector<Term> slopes(terms.size());
  slopes[cut_sets_.total] = total_slope(cause, cell);
  const double at_once = cause != nullptr;
  std::size_t rank = terms.size();
  for (auto step = cut_sets_.steps.rbegin(); step != cut_sets_.steps.rend(); ++step) {
    const Term slope = slopes[--rank];
    // A copy cannot overlap what is written, which lets the loop be vectorised.
    const auto pass_on = [&](Term& factor_slope, const Term other) {
      for (int q = 0; q < kNodes; ++q) {
        factor_slope.chance[q] += slope.chance[q] * other.chance[q] + slope.flow[q] * other.flow[q];
        factor_slope.flow[q] += slope.flow[q] * (other.chance[q] + at_once * other.flow[q]);
      }
    };
    Term& addend_slope = slopes[step->addend];
    for (int q = 0; q < kNodes; ++q) {
      addend_slope.chance[q] += slope.chance[q];
      addend_slope.flow[q] += slope.flow[q];
    }
    pass_on(slopes[step->first], terms[step->second]);
    pass_on(slopes[step->second], terms[step->first]);
  }
  return slopes;
}

double Committor::dot(const Term& first, const Term& second) {
  double sum = 0;
  for (int q = 0; q < kNodes; ++q) sum += first.chance[q] * second.chance[q] + first.flow[q] * second.flow[q];
  return sum;
}

std::vector<const Committor::CommonCause*> Committor::sources() const {
  std::vector<const CommonCause*> sources{nullptr};
  for (const CommonCause& cause : causes_) sources.push_back(&cause);
  return sources;
}

void Committor::log_ratios(const System& system, const Mode& mode, Ages ages, Clock::Cell cell,
                           const double* guards, const std::vector<const Move*>& moves,
                           double* ratios) const {
  std::fill_n(ratios, moves.size(), 0.0);
  if (cell.level == kNone) return;
  const auto forecasts_in = [&](Clock::Cell where) {
    std::vector<Forecast> forecasts;
    for (int c = 0; c < static_cast<int>(mode.size()); ++c)
      forecasts.push_back(forecast(system, c, mode[c], ages.time, ages.since[c], where));
    return forecasts;
  };
  constexpr double kLeast = 1e-280;
  const std::vector<Forecast> forecasts = forecasts_in(cell);
  const std::vector<const CommonCause*> causes = sources();
  std::vector<std::vector<Term>> terms_now, slopes_now;
  double sum = kLeast;
  for (const CommonCause* cause : causes) {
    terms_now.push_back(terms(forecasts, cause, cell));
    slopes_now.push_back(slopes(terms_now.back(), cause, cell));
    sum += dot(terms_now.back()[cut_sets_.total], total_slope(cause, cell));
  }
  for (const Move* move : moves) {
    double moved = kLeast;
    if (move->resets.empty() && move->companions.empty()) {
      const int c = move->component;
      const int rank = CutSetSum::kFirstComponent + c;
      const Forecast after = forecast(system, c, move->target, ages.time, ages.time, cell);
      moved = sum;
      for (std::size_t k = 0; k < causes.size(); ++k)
        moved += dot(slopes_now[k][rank], component_term(c, after, causes[k], cell)) -
                 dot(slopes_now[k][rank], terms_now[k][rank]);
    } else {
      const Clock::Cell next = clock_.after(cell, move->resets, guards);
      std::vector<Forecast> changed = forecasts_in(next);
      System::for_changes(*move, mode, [&](int c, int target) {
        changed[c] = forecast(system, c, target, ages.time, ages.time, next);
      });
      for (const CommonCause* cause : causes)
        moved += dot(terms(changed, cause, next)[cut_sets_.total], total_slope(cause, next));
    }
    // The sum is an expected count, which x / (1 + x) turns into a chance. No move is ever ruled out.
    *ratios++ = std::log(std::clamp(moved / sum * (1 + sum) / (1 + moved), 1e-4, 1e12));
  }
}

}  // namespace otrare::pdmp
