#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "otrare/genealogy.hpp"
#include "otrare/move_tuner.hpp"
#include "otrare/random.hpp"

namespace otrare {

// Moving particles in standard normal space, towards {value <= target}.
//
// Each round discards the particles of highest value, with all that tie with them, and replaces each by a
// survivor's clone moved by a Markov chain that stays below the discarded level. The product of the surviving
// fractions is an unbiased estimate of the probability of that level (Brehier et al. 2016).
//
// The walk never calls a model: read proposals(), then tell() their values, while it is kRunning.
class Walk {
 public:
  enum class State { kRunning, kReached, kFloor, kPlateau };
  // The states to store besides the population: all failing states of the chains, or the discarded particles.
  enum class Keep { kNothing, kFailures, kDiscarded };

  struct Settings {
    std::size_t dimension;  // >= 1
    std::size_t particles;  // >= 2
    std::size_t batch;      // particles discarded a round, in [1, particles)
    double target;
    double log_floor;  // the walk gives up below this log-probability
    Keep keep;
    std::uint64_t seed;
  };

  struct States {
    std::vector<double> points;  // one row a state
    std::vector<double> values;
    std::vector<std::int64_t> serials;  // rank of the state among all the values told
    std::vector<std::int64_t> families;
    std::vector<double> log_levels;  // log-probability of the level set in which the state was drawn
  };

  struct Round {
    double discarded, log_probability, log_variance, freedom;  // all as they are after the round
  };

  explicit Walk(const Settings& settings);

  // One row a point; the first batch is the whole population. Empty once the walk has ended.
  const std::vector<double>& proposals() const { return proposals_; }
  // One value a proposal, none of them NaN.
  void tell(const double* values, std::size_t count);

  // Shortens the chains of the coming rounds, so that a walk can end within its budget.
  void limit_chains(double steps) { longest_chain_ = steps > 1 ? steps : 1; }

  const Settings& settings() const { return settings_; }
  State state() const { return state_; }
  double log_probability() const { return log_probability_; }
  const Genealogy& genealogy() const { return genealogy_; }
  const std::vector<Round>& rounds() const { return rounds_; }
  // The values of the discarded particles, round after round.
  const std::vector<double>& records() const { return records_; }
  const States& kept() const { return kept_; }
  // Empty until the first values are told.
  States population() const;

 private:
  struct Ranked {
    double value;
    std::uint32_t particle;
    bool operator<(const Ranked& other) const {
      return value < other.value || (value == other.value && particle < other.particle);
    }
  };

  void populate(const double* values);
  void accept(const double* values);
  void end_round();
  void begin_round();
  void select_discarded();
  void clone_survivors();
  void propose();
  void stop(State state);
  void store(std::size_t particle, States& states) const;
  double* point(std::size_t particle) { return &points_[particle * settings_.dimension]; }
  bool uses_heap() const { return settings_.batch * 64 < settings_.particles; }

  Settings settings_;
  Random random_;
  Genealogy genealogy_;
  MoveTuner tuner_;
  State state_ = State::kRunning;

  std::vector<double> points_, values_, proposals_;
  std::vector<std::int64_t> serials_;
  std::vector<Ranked> order_;  // the survivors, then the moving particles
  std::vector<bool> started_low_;
  std::size_t survivors_ = 0, steps_left_ = 0;
  std::int64_t told_ = 0;
  double level_ = 0, median_ = 0, log_probability_ = 0, owed_steps_ = 0, longest_chain_ = 1e3;
  bool has_failed_ = false;

  std::vector<Round> rounds_;
  std::vector<double> records_;
  States kept_;
};

}  // namespace otrare
