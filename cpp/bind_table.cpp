#include "bindings.hpp"
#include "otrare/table.hpp"

void bind_table(py::module_& module) {
  using Texts = std::vector<std::string_view>;
  module.def("usual_cells",
             [](Texts lines, std::string_view separator, std::size_t width, std::size_t index) {
               for (std::string_view& line : lines)
                 line = otrare::table::usual_cell(line, separator, width, index);
               return lines;
             });
  module.def("exemplars", &otrare::table::exemplars, "cells"_a);
}
