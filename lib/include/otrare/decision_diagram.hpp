#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <stdexcept>
#include <vector>

namespace otrare {

// Binary decision diagrams of monotone functions, their probabilities, and their minimal solutions as
// zero-suppressed diagrams (Rauzy 1993). Variables are ordered by rank.
class DecisionDiagram {
 public:
  using Id = std::uint32_t;
  static constexpr Id kMostVariables = 5000;  // the recursions are as deep as that

  // For each variable: the probability of a function if that variable is false, and what it gains if true.
  struct Conditionals {
    std::vector<double> without, gains;
  };

  // More than `most_steps` operations on nodes throw std::length_error, which bounds time and memory.
  // Long work calls `poll` now and then, which may throw to end it.
  explicit DecisionDiagram(std::size_t most_steps, std::function<void()> poll = nullptr);

  Id variable(Id rank);
  // True when at least `count` of the children are.
  Id at_least(std::size_t count, std::vector<Id> children);

  // `chances` has so many rows, each with the probabilities of all the variables, which are independent.
  std::vector<double> probabilities(Id function, const double* chances, std::size_t rows);
  // For one such row.
  Conditionals conditionals(Id function, const double* chances);
  std::size_t variables() const { return variables_; }

  // The family of the minimal sets of variables that make a function true.
  Id minimal_sets(Id function);
  double count_sets(Id family) const;
  std::vector<std::vector<Id>> list_sets(Id family);

 private:
  static constexpr Id kFalse = 0, kTrue = 1;  // as families: no set, and the empty set alone
  static constexpr Id kUnknown = ~Id{0};
  struct Node {
    Id rank, low, high;
  };
  enum Operation : Id { kAnd, kOr, kMinimal, kWithout };

  // A hash table with open addressing: a standard one spends most of its time on allocations.
  class Table {
   public:
    Id find(Node key) const { return slots_[place(key)].value; }
    Id insert(Node key, Id value);
    std::size_t size() const { return size_; }

   private:
    struct Slot {
      Node key{};
      Id value = kUnknown;
    };
    std::size_t place(Node key) const;

    std::vector<Slot> slots_ = std::vector<Slot>(64);  // always a power of two
    std::size_t size_ = 0;
  };

  Id node(Node content);
  Id apply(Operation operation, Id first, Id second);
  Id without_supersets(Id family, Id of);
  Id remember(Node key, Id result);
  void list_sets(Id family, std::vector<Id>& prefix, std::vector<std::vector<Id>>& sets);
  std::vector<Id> inner_nodes(Id function) const;
  void evaluate(const std::vector<Id>& inner, const double* chances, std::vector<double>& values);
  void count_work(std::size_t steps);

  std::size_t most_steps_;
  std::function<void()> poll_;
  std::size_t unpolled_ = 0;
  std::size_t variables_ = 0;
  std::vector<Node> nodes_;  // children always come before their parents
  Table unique_, computed_;
};

}  // namespace otrare
