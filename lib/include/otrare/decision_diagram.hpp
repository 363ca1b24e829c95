#pragma once

#include <cstddef>
#include <cstdint>
#include <unordered_map>
#include <vector>

namespace otrare {

// Binary decision diagrams of monotone functions, and their minimal solutions as zero-suppressed diagrams
// (Rauzy 1993). Variables are ordered by rank. Passing `most_nodes` throws std::length_error.
class DecisionDiagram {
 public:
  using Id = std::uint32_t;
  static constexpr Id kMostVariables = 5000;  // the recursions are as deep as that

  explicit DecisionDiagram(std::size_t most_nodes);

  Id variable(Id rank);
  // True when at least `count` of the children are.
  Id at_least(std::size_t count, const std::vector<Id>& children);
  // The family of the minimal sets of variables that make a function true.
  Id minimal_sets(Id function);
  double count_sets(Id family) const;
  std::vector<std::vector<Id>> list_sets(Id family) const;

 private:
  static constexpr Id kFalse = 0, kTrue = 1;  // as families: no set, and the empty set alone
  struct Node {
    Id rank, low, high;
    bool operator==(const Node& other) const {
      return rank == other.rank && low == other.low && high == other.high;
    }
  };
  struct Hash {
    std::size_t operator()(const Node& node) const {
      return (node.rank * 0x9e3779b97f4a7c15ULL ^ node.low) * 0xbf58476d1ce4e5b9ULL + node.high;
    }
  };
  enum Operation : Id { kAnd, kOr, kMinimal, kWithout };

  Id node(Node content);
  Id apply(Operation operation, Id first, Id second);
  Id without_supersets(Id family, Id of);
  Id remember(Node key, Id result);
  void list_sets(Id family, std::vector<Id>& prefix, std::vector<std::vector<Id>>& sets) const;

  std::size_t most_nodes_;
  std::vector<Node> nodes_;
  std::unordered_map<Node, Id, Hash> unique_, computed_;
};

}  // namespace otrare
