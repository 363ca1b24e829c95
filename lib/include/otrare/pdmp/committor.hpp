#pragma once

#include <array>
#include <optional>
#include <vector>

#include "otrare/pdmp/system.hpp"

namespace otrare::pdmp {

// Tells, roughly, how long the system must still stay failed to reach the event, and how much time it has to
// spare. Both are cut into cells, within which the importance law is constant.
class Clock {
 public:
  struct Cell {
    int node, level;  // level is kNone once it is too late
    double until;     // when the cell must be read again
  };
  static constexpr int kLevels = 18;

  Clock() = default;
  // `path` holds positions at even times on the fastest way to the event, which takes `duration`.
  Clock(std::vector<std::vector<double>> path, double duration, double horizon);

  std::size_t dimension() const { return scales_.size(); }
  Cell cell(double time, const double* position) const;
  double needed(Cell cell) const {
    return duration_ * (1 - cell.node / static_cast<double>(path_.size() - 1));
  }
  double spare(int level) const;
  // Once some positions have taken their values among those of the guards.
  Cell after(Cell cell, const std::vector<Reset>& resets, const double* guards) const;

 private:
  int nearest(const double* position) const;

  std::vector<std::vector<double>> path_;
  std::vector<double> scales_;
  double duration_ = 0, horizon_ = 0;
};

// The chance of reaching the event if the components were independent and two-state: some cut set must be
// completed within the time to spare, and then stay unrepaired for the time needed.
class Committor {
 public:
  // For a component whose durations have a memory.
  struct Aging {
    struct State {
      int duration, timer;  // of the system, that end this state; or kNone
      Duration rest;        // of an outage, after that
      double mean_rest;
    };
    std::vector<State> states;
    Duration outage, residual;  // a whole one; and what is left of one that is met at a random time
  };
  struct Component {
    double failure_rate, repair_rate;  // for an aging one, the inverses of the mean durations
    // For each state: 1 if it is broken, else the chance of failing on demand from it.
    std::vector<double> broken_now;
    std::optional<Aging> aging;
  };
  struct CommonCause {
    double rate;
    std::vector<int> members;
  };

  // A sum over all the cut sets of a product over each, in a factored form whose size does not grow with
  // their number. Its terms are 0, 1, one for each component, then one for each step.
  struct CutSetSum {
    struct Step {
      int addend, first, second;  // earlier terms, which make addend + first * second
    };
    static constexpr int kOne = 1, kFirstComponent = 2;
    std::vector<Step> steps;
    int total;

    // The greatest sum of the components' weights over a cut set, or 0 if there is none.
    double heaviest(const std::vector<double>& weights) const;
  };

  Committor(std::vector<Component> components, CutSetSum cut_sets, std::vector<CommonCause> causes,
            const Clock& clock);

  bool fits(const System& system) const;
  bool reads_ages() const { return reads_ages_; }
  // The time by which the ages will have changed its ratios.
  double valid_until(const System& system, const Mode& mode, double time) const;
  // Writes, for each move, the logarithm of the committor after it over that before. `guards` has their
  // values.
  void log_ratios(const System& system, const Mode& mode, Ages ages, Clock::Cell cell, const double* guards,
                  const std::vector<const Move*>& moves, double* ratios) const;

 private:
  static constexpr int kNodes = 12;  // of the integral over time; the first is the present
  using Curve = std::array<double, kNodes>;
  struct Forecast {
    // The chance of being broken, and the flow into that state over it. For an aging component both include
    // the chance of staying so for the time needed, which is `lasting` for a new failure.
    Curve broken, hazard;
    double lasting = 1;
  };
  struct Level {
    Curve times, weights;
    std::vector<std::vector<Forecast>> forecasts;  // by component and state
  };
  // Of some cut sets: the chance that one is complete, and the flow that completes it. Under a common cause,
  // the chance is that of the sets which it spares, and the flow is that of the others for a rate of 1.
  struct Term {
    Curve chance{}, flow{};
  };

  Forecast forecast(const System& system, int component, int state, double time, double since,
                    Clock::Cell cell) const;
  // A null `cause` stands for the components' own failures.
  Term component_term(int component, const Forecast& forecast, const CommonCause* cause,
                      Clock::Cell cell) const;
  std::vector<Term> terms(const std::vector<Forecast>& forecasts, const CommonCause* cause,
                          Clock::Cell cell) const;
  Term total_slope(const CommonCause* cause, Clock::Cell cell) const;
  std::vector<Term> slopes(const std::vector<Term>& terms, const CommonCause* cause, Clock::Cell cell) const;
  static double dot(const Term& first, const Term& second);
  std::vector<const CommonCause*> sources() const;

  Clock clock_;
  std::vector<Component> components_;
  CutSetSum cut_sets_;
  std::vector<CommonCause> causes_;
  std::vector<Level> levels_;
  bool reads_ages_ = false;
};

}  // namespace otrare::pdmp
