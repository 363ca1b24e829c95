#include <tuple>

#include "bindings.hpp"
#include "otrare/pdmp/program.hpp"

using otrare::pdmp::Program;
using Operation = Program::Operation;

void bind_program(py::module_& module) {
  py::enum_<Operation>(module, "Operation")
      .value("constant", Operation::kConstant)
      .value("point", Operation::kPoint)
      .value("variable", Operation::kVariable)
      .value("add", Operation::kAdd)
      .value("subtract", Operation::kSubtract)
      .value("multiply", Operation::kMultiply)
      .value("divide", Operation::kDivide)
      .value("power", Operation::kPower)
      .value("min", Operation::kMin)
      .value("max", Operation::kMax)
      .value("less", Operation::kLess)
      .value("at_most", Operation::kLessOrEqual)
      .value("abs", Operation::kAbs)
      .value("sqrt", Operation::kSqrt)
      .value("exp", Operation::kExp)
      .value("log", Operation::kLog)
      .value("sin", Operation::kSin)
      .value("cos", Operation::kCos)
      .value("tanh", Operation::kTanh);
  py::class_<Program>(module, "Program")
      .def(py::init([](const std::vector<std::tuple<Operation, std::size_t, std::size_t, double>>& rows,
                       std::vector<std::size_t> outputs) {
        std::vector<Program::Instruction> code;
        for (const auto& [operation, first, second, constant] : rows)
          code.push_back({operation, first, second, constant});
        return Program(std::move(code), std::move(outputs));
      }))
      .def("evaluate", [](const Program& program, const Array<double>& points,
                          const Array<std::int64_t>& nodes, const Array<double>& variables) {
        otrare::require(points.ndim() == 2 && variables.ndim() == 2 && points.shape(0) == nodes.size() &&
                            nodes.size() > 0,
                        "one node a point is needed");
        otrare::pdmp::Simulator::Query query{
            {points.data(), points.data() + points.size()}, to_vector(nodes), {}};
        program.answer(query, variables.data(), variables.shape(0), variables.shape(1));
        return to_table(query.answers, query.answers.size() / query.nodes.size());
      });
}
