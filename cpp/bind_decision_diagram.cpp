#include "bindings.hpp"
#include "otrare/decision_diagram.hpp"

using otrare::DecisionDiagram;

namespace {

void hear_ctrl_c() {
  const py::gil_scoped_acquire gil;
  if (PyErr_CheckSignals()) throw py::error_already_set();
}

}  // namespace

void bind_decision_diagram(py::module_& module) {
  py::class_<DecisionDiagram>(module, "DecisionDiagram")
      .def(py::init([](std::size_t most_steps) { return DecisionDiagram(most_steps, hear_ctrl_c); }))
      .def_readonly_static("most_variables", &DecisionDiagram::kMostVariables)
      .def("variable", &DecisionDiagram::variable)
      .def("at_least", &DecisionDiagram::at_least, WithoutGil())
      .def("probabilities",
           [](DecisionDiagram& diagram, DecisionDiagram::Id function, const Array<double>& chances) {
             const std::size_t rows = count_rows(chances, diagram.variables());
             const py::gil_scoped_release released;
             return diagram.probabilities(function, chances.data(), rows);
           })
      .def("conditionals",
           [](DecisionDiagram& diagram, DecisionDiagram::Id function, const Array<double>& chances) {
             otrare::require(count_rows(chances, diagram.variables()) == 1, "one row of chances is needed");
             const py::gil_scoped_release released;
             const auto [without, gains] = diagram.conditionals(function, chances.data());
             return std::pair(without, gains);
           })
      .def("minimal_sets", &DecisionDiagram::minimal_sets, WithoutGil())
      .def("count_sets", &DecisionDiagram::count_sets)
      .def("list_sets", py::overload_cast<DecisionDiagram::Id>(&DecisionDiagram::list_sets), WithoutGil());
}
