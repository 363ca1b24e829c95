#include "bindings.hpp"
#include "otrare/decision_diagram.hpp"

using otrare::DecisionDiagram;

void bind_decision_diagram(py::module_& module) {
  py::class_<DecisionDiagram>(module, "DecisionDiagram")
      .def(py::init<std::size_t>())
      .def("variable", &DecisionDiagram::variable)
      .def("at_least", &DecisionDiagram::at_least, WithoutGil())
      .def("minimal_sets", &DecisionDiagram::minimal_sets, WithoutGil())
      .def("count_sets", &DecisionDiagram::count_sets)
      .def("list_sets", py::overload_cast<DecisionDiagram::Id>(&DecisionDiagram::list_sets, py::const_),
           WithoutGil());
}
