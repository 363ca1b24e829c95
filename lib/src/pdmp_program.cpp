#include <algorithm>
#include <cmath>

#include "otrare/pdmp/program.hpp"
#include "otrare/require.hpp"

namespace otrare::pdmp {

namespace {

using Operation = Program::Operation;

constexpr std::size_t kBlock = 64;  // points that go through each instruction together

void compute(Operation operation, const double* a, const double* b, double* out, std::size_t size) {
  const auto each = [&](auto function) { std::transform(a, a + size, b, out, function); };
  // clang-format off
  switch (operation) {
    case Operation::kAdd:         return each([](double x, double y) { return x + y; });
    case Operation::kSubtract:    return each([](double x, double y) { return x - y; });
    case Operation::kMultiply:    return each([](double x, double y) { return x * y; });
    case Operation::kDivide:      return each([](double x, double y) { return x / y; });
    case Operation::kPower:       return each([](double x, double y) { return std::pow(x, y); });
    case Operation::kMin:         return each([](double x, double y) { return std::min(x, y); });
    case Operation::kMax:         return each([](double x, double y) { return std::max(x, y); });
    case Operation::kLess:        return each([](double x, double y) { return x < y ? 1.0 : 0.0; });
    case Operation::kLessOrEqual: return each([](double x, double y) { return x <= y ? 1.0 : 0.0; });
    case Operation::kAbs:         return each([](double x, double) { return std::abs(x); });
    case Operation::kSqrt:        return each([](double x, double) { return std::sqrt(x); });
    case Operation::kExp:         return each([](double x, double) { return std::exp(x); });
    case Operation::kLog:         return each([](double x, double) { return std::log(x); });
    case Operation::kSin:         return each([](double x, double) { return std::sin(x); });
    case Operation::kCos:         return each([](double x, double) { return std::cos(x); });
    case Operation::kTanh:        return each([](double x, double) { return std::tanh(x); });
    default:                      return;
  }
  // clang-format on
}

}  // namespace

Program::Program(std::vector<Instruction> code, std::vector<std::size_t> outputs)
    : code_(std::move(code)), outputs_(std::move(outputs)) {
  for (std::size_t k = 0; k < code_.size(); ++k)
    require(code_[k].operation < Operation::kAdd || std::max(code_[k].first, code_[k].second) < k,
            "an operand must come before its use");
  for (std::size_t output : outputs_) require(output < code_.size(), "an output is not an instruction");
}

void Program::answer(Simulator::Query& query, const double* variables, std::size_t nodes,
                     std::size_t width) const {
  const std::size_t count = query.nodes.size();
  query.answers.resize(count * outputs_.size());
  if (count == 0) return;
  const std::size_t columns = query.points.size() / count;
  require(std::all_of(query.nodes.begin(), query.nodes.end(), [&](std::size_t node) { return node < nodes; }),
          "a node has no variables");
  std::vector<double> registers(code_.size() * std::min(kBlock, count));
  for (std::size_t start = 0; start < count; start += kBlock) {
    const std::size_t size = std::min(kBlock, count - start);
    for (std::size_t k = 0; k < code_.size(); ++k) {
      const auto& [operation, first, second, constant] = code_[k];
      double* out = &registers[k * size];
      if (operation == Operation::kConstant) {
        std::fill_n(out, size, constant);
      } else if (operation == Operation::kPoint) {
        require(first < columns, "a position is unknown");
        for (std::size_t i = 0; i < size; ++i) out[i] = query.points[(start + i) * columns + first];
      } else if (operation == Operation::kVariable) {
        require(first < width, "a variable is unknown");
        for (std::size_t i = 0; i < size; ++i) out[i] = variables[query.nodes[start + i] * width + first];
      } else {
        compute(operation, &registers[first * size], &registers[second * size], out, size);
      }
    }
    for (std::size_t i = 0; i < size; ++i)
      for (std::size_t j = 0; j < outputs_.size(); ++j)
        query.answers[(start + i) * outputs_.size() + j] = registers[outputs_[j] * size + i];
  }
}

}  // namespace otrare::pdmp
