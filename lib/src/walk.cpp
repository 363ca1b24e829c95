#include "otrare/walk.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "otrare/require.hpp"

namespace otrare {
namespace {

const Walk::Settings& checked(const Walk::Settings& settings) {
  require(settings.dimension >= 1 && settings.dimension < (1u << 31), "the dimension must be in [1, 2^31)");
  require(settings.particles >= 2 && settings.particles < (1u << 31),
          "the particles must number in [2, 2^31)");
  require(settings.batch >= 1 && settings.batch < settings.particles, "the batch must be in [1, particles)");
  require(std::isfinite(settings.log_floor), "the floor must be finite");
  return settings;
}

}  // namespace

Walk::Walk(const Settings& settings)
    : settings_(checked(settings)),
      random_(settings.seed),
      genealogy_(settings.particles),
      tuner_(settings.dimension),
      proposals_(settings.particles * settings.dimension) {
  for (double& coordinate : proposals_) coordinate = random_.normal();
}

void Walk::tell(const double* values, std::size_t count) {
  require(state_ == State::kRunning, "the walk has ended");
  require(count * settings_.dimension == proposals_.size(), "one value a proposal is needed");
  require(std::none_of(values, values + count, [](double v) { return std::isnan(v); }), "a value is NaN");
  if (told_ == 0) {
    populate(values);
  } else {
    accept(values);
    if (--steps_left_ == 0) end_round();
  }
  told_ += static_cast<std::int64_t>(count);
  if (steps_left_ == 0) begin_round();
  if (state_ == State::kRunning) propose();
}

void Walk::populate(const double* values) {
  points_.swap(proposals_);
  values_.assign(values, values + settings_.particles);
  for (std::uint32_t i = 0; i < settings_.particles; ++i) {
    serials_.push_back(i);
    order_.push_back({values[i], i});
    has_failed_ |= values[i] <= settings_.target;
    if (settings_.keep == Keep::kFailures && values[i] <= settings_.target) store(i, kept_);
  }
  if (uses_heap()) std::make_heap(order_.begin(), order_.end());
}

void Walk::accept(const double* values) {
  const std::size_t moving = order_.size() - survivors_, dimension = settings_.dimension;
  std::size_t accepted = 0;
  for (std::size_t k = 0; k < moving; ++k) {
    Ranked& entry = order_[survivors_ + k];
    if (values[k] < level_) {
      std::copy_n(&proposals_[k * dimension], dimension, point(entry.particle));
      entry.value = values_[entry.particle] = values[k];
      serials_[entry.particle] = told_ + static_cast<std::int64_t>(k);
      ++accepted;
    }
    if (entry.value > settings_.target) continue;
    has_failed_ = true;
    if (settings_.keep == Keep::kFailures) store(entry.particle, kept_);
  }
  tuner_.observe_proposals(moving, accepted);
}

void Walk::end_round() {
  for (std::size_t k = survivors_; k < order_.size(); ++k) {
    const Ranked entry = order_[k];
    // A tie with the median says nothing about the side, so it counts as forgotten or kept by a coin.
    const bool low = entry.value == median_ ? random_.bits() & 1 : entry.value < median_;
    tuner_.observe_chain(point(entry.particle), low == started_low_[k - survivors_]);
    if (uses_heap()) std::push_heap(order_.begin(), order_.begin() + k + 1);
  }
  tuner_.adapt();
}

void Walk::begin_round() {
  select_discarded();
  if (level_ <= settings_.target) return stop(State::kReached);
  if (survivors_ == 0) return stop(State::kPlateau);
  if (log_probability_ < settings_.log_floor) return stop(State::kFloor);
  // The stored failures must share one set of families.
  if (!has_failed_) genealogy_.renew_if_collapsed();
  for (std::size_t k = survivors_; k < order_.size(); ++k) {
    records_.push_back(order_[k].value);
    if (settings_.keep == Keep::kDiscarded) store(order_[k].particle, kept_);
  }
  const double discarded = static_cast<double>(order_.size() - survivors_);
  const double log_fraction = std::log1p(-discarded / static_cast<double>(order_.size()));
  log_probability_ += log_fraction;
  clone_survivors();
  const LogVariance error = genealogy_.log_variance();
  rounds_.push_back({discarded, log_probability_, error.variance, error.freedom});
  // After a large tie each survivor has many clones, which need longer chains to part.
  owed_steps_ += std::min(longest_chain_, tuner_.chain_length() * std::max(1.0, -log_fraction));
  steps_left_ = static_cast<std::size_t>(owed_steps_);
  owed_steps_ -= static_cast<double>(steps_left_);
}

// Moves the particles to discard to the end of order_, and sets the level.
void Walk::select_discarded() {
  const auto first = order_.begin();
  auto cut = order_.end() - settings_.batch;
  if (!uses_heap() && settings_.batch > 1) {
    std::nth_element(first, cut, order_.end());
    level_ = cut->value;
    cut = std::partition(first, cut, [&](const Ranked& entry) { return entry.value < level_; });
    survivors_ = cut - first;
    return;
  }
  if (!uses_heap()) std::make_heap(first, order_.end());
  for (auto end = order_.end(); end != cut; --end) std::pop_heap(first, end);
  level_ = cut->value;
  const auto nominal = cut;
  bool only_clones = true;
  for (; cut != first && first->value == level_; --cut) {
    only_clones &= serials_[first->particle] == serials_[nominal->particle];
    std::pop_heap(first, cut);
  }
  // Clones of one point are no atom of the output's law: they may go one at a time, as in the paper's walk.
  if (only_clones && settings_.batch == 1)
    while (cut != nominal) std::push_heap(first, ++cut);
  survivors_ = cut - first;
}

void Walk::clone_survivors() {
  std::array<double, 15> sample;
  for (double& value : sample) value = order_[random_.below(survivors_)].value;
  std::nth_element(sample.begin(), sample.begin() + sample.size() / 2, sample.end());
  median_ = sample[sample.size() / 2];

  // Parents are drawn without replacement, which spreads the clones best, unless that would break the heap.
  const std::size_t moving = order_.size() - survivors_;
  started_low_.resize(moving);
  for (std::size_t k = 0; k < moving; ++k) {
    const std::size_t slot = uses_heap() ? random_.below(survivors_) : k % survivors_;
    if (!uses_heap()) std::swap(order_[slot], order_[slot + random_.below(survivors_ - slot)]);
    const std::size_t parent = order_[slot].particle, child = order_[survivors_ + k].particle;
    std::copy_n(point(parent), settings_.dimension, point(child));
    order_[survivors_ + k].value = values_[child] = order_[slot].value;
    serials_[child] = serials_[parent];
    started_low_[k] = order_[slot].value < median_;
    genealogy_.adopt(child, parent);
  }
  const double rest = static_cast<double>(moving % survivors_);
  genealogy_.discount_resampling(uses_heap() ? static_cast<double>(moving)
                                             : rest * (1 - rest / static_cast<double>(survivors_)));
}

void Walk::propose() {
  const std::size_t dimension = settings_.dimension;
  proposals_.resize((order_.size() - survivors_) * dimension);
  const double *keep = tuner_.keep().data(), *step = tuner_.step().data();
  double* proposal = proposals_.data();
  for (std::size_t k = survivors_; k < order_.size(); ++k, proposal += dimension) {
    const double* current = point(order_[k].particle);
    for (std::size_t j = 0; j < dimension; ++j)
      proposal[j] = keep[j] * current[j] + step[j] * random_.normal();
  }
}

void Walk::stop(State state) {
  state_ = state;
  proposals_ = std::vector<double>();
}

void Walk::store(std::size_t particle, States& states) const {
  const auto row = points_.begin() + particle * settings_.dimension;
  states.points.insert(states.points.end(), row, row + settings_.dimension);
  states.values.push_back(values_[particle]);
  states.serials.push_back(serials_[particle]);
  states.families.push_back(genealogy_.family(particle));
  states.log_levels.push_back(log_probability_);
}

Walk::States Walk::population() const {
  States states;
  states.points.reserve(points_.size());
  for (std::size_t i = 0; i < values_.size(); ++i) store(i, states);
  return states;
}

}  // namespace otrare
