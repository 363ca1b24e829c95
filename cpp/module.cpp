#include "bindings.hpp"

PYBIND11_MODULE(_core, module) {
  module.doc() = "The private C++ kernels of otrare.";
  bind_decision_diagram(module);
  bind_dominance(module);
  bind_gaussian_mixture(module);
  bind_gaussian_process(module);
  bind_order_statistics(module);
  bind_pdmp(module);
  bind_program(module);
  bind_table(module);
  bind_walk(module);
}
