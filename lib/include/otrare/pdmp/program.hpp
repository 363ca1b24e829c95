#pragma once

#include <cstddef>
#include <vector>

#include "otrare/pdmp/simulator.hpp"

namespace otrare::pdmp {

// Symbolic formulas as straight-line code, which answers a simulator's queries without leaving C++.
class Program {
 public:
  enum class Operation {
    kConstant,
    kPoint,
    kVariable,
    kAdd,
    kSubtract,
    kMultiply,
    kDivide,
    kPower,
    kMin,
    kMax,
    kLess,
    kLessOrEqual,
    kAbs,
    kSqrt,
    kExp,
    kLog,
    kSin,
    kCos,
    kTanh
  };
  // Operands are ranks of earlier instructions; for kPoint and kVariable, `first` is a column.
  struct Instruction {
    Operation operation;
    std::size_t first, second;
    double constant;
  };

  // `outputs` has the instruction that gives each column of the answers.
  Program(std::vector<Instruction> code, std::vector<std::size_t> outputs);

  // `variables` has a row of `width` values for each of `nodes` nodes. Throws if the query reads outside of
  // them.
  void answer(Simulator::Query& query, const double* variables, std::size_t nodes, std::size_t width) const;

 private:
  std::vector<Instruction> code_;
  std::vector<std::size_t> outputs_;
};

}  // namespace otrare::pdmp
