#include "bindings.hpp"
#include "otrare/order_statistics.hpp"

void bind_order_statistics(py::module_& module) {
  namespace kernel = otrare::order_statistics;
  module.def("order_confidence", &kernel::confidence, "size"_a, "order"_a, "tail"_a, WithoutGil());
  module.def("order_sample_size", &kernel::sample_size, "order"_a, "tail"_a, "confidence"_a, WithoutGil());
  module.def("largest_order", &kernel::largest_order, "size"_a, "tail"_a, "confidence"_a, WithoutGil());
  module.def("select_rank", [](const Array<double>& values, std::int64_t rank) {
    std::vector<double> copy = to_vector(values);
    py::gil_scoped_release release;
    return kernel::select(std::move(copy), rank);
  });
}
