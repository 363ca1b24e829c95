#pragma once

#include <array>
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

 private:
  std::vector<std::vector<double>> path_;
  std::vector<double> scales_;
  double duration_ = 0, horizon_ = 0;
};

// The chance of reaching the event if the components were independent and two-state: some cut set must be
// completed within the time to spare, and then stay unrepaired for the time needed.
class Committor {
 public:
  struct Component {
    double failure_rate, repair_rate;
    // For each state: 1 if it is broken, else the chance of failing on demand from it.
    std::vector<double> broken_now;
  };

  Committor(std::vector<Component> components, std::vector<std::vector<int>> cut_sets, const Clock& clock);

  bool fits(const System& system) const;
  // Writes, for each move, the logarithm of the committor after it over that before.
  void log_ratios(const Mode& mode, Clock::Cell cell, const std::vector<const Move*>& moves,
                  double* ratios) const;

 private:
  static constexpr int kNodes = 12;  // of the integral over time; the first is the present
  using Curve = std::array<double, kNodes>;
  struct Forecast {
    Curve broken, hazard;  // the chance of being broken, and the flow into that state over it
  };
  struct Level {
    Curve weights;
    std::vector<std::vector<Forecast>> forecasts;  // by component and state
  };

  double completion(const Level& level, const Mode& mode, const std::vector<int>& cut_set) const;

  Clock clock_;
  std::vector<std::vector<int>> cut_sets_, sets_of_component_;
  std::vector<double> repair_rates_;  // of each cut set
  std::vector<Level> levels_;
};

}  // namespace otrare::pdmp
