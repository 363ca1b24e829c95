#include "bindings.hpp"
#include "otrare/dominance.hpp"
#include "otrare/undecided_region.hpp"

using otrare::Front;
using otrare::UndecidedRegion;

namespace {

// Calls visit(rank, row) on each row of a table, without the GIL.
template <class Visit>
void for_rows(const Array<double>& table, std::size_t columns, const Visit& visit) {
  const std::size_t rows = count_rows(table, columns);
  py::gil_scoped_release release;
  for (std::size_t i = 0; i < rows; ++i) visit(i, table.data() + i * columns);
}

UndecidedRegion::Side side(bool fails) {
  return fails ? UndecidedRegion::Side::kBelow : UndecidedRegion::Side::kAbove;
}

}  // namespace

void bind_dominance(py::module_& module) {
  py::class_<UndecidedRegion>(module, "UndecidedRegion")
      .def(py::init<std::size_t, std::size_t>())
      .def("remove",
           [](UndecidedRegion& region, const Array<double>& points, bool fails) {
             for_rows(points, region.dimension(),
                      [&](std::size_t, const double* point) { region.remove(point, side(fails)); });
           })
      .def("gains",
           [](const UndecidedRegion& region, const Array<double>& points, bool fails) {
             std::vector<double> gains;
             for_rows(points, region.dimension(), [&](std::size_t, const double* point) {
               gains.push_back(region.gain(point, side(fails)));
             });
             return to_array(gains);
           })
      .def("sample",
           [](const UndecidedRegion& region, std::uint32_t count, std::uint64_t seed) {
             otrare::Random random(seed);
             std::vector<double> points(count * region.dimension());
             for (std::size_t i = 0; i < count; ++i) region.sample(random, &points[i * region.dimension()]);
             return to_table(points, region.dimension());
           })
      .def_property_readonly("volume", &UndecidedRegion::volume)
      .def_property_readonly("failed_volume", &UndecidedRegion::failed_volume)
      .def_property_readonly("boxes", &UndecidedRegion::boxes)
      .def_property_readonly("is_exact", &UndecidedRegion::is_exact);

  py::class_<Front>(module, "Front")
      .def(py::init([](std::size_t dimension) {
        otrare::require(dimension >= 1, "the dimension must be at least 1");
        return Front(dimension);
      }))
      .def("add",
           [](Front& front, const Array<double>& points) {
             for_rows(points, front.dimension(), [&](std::size_t, const double* point) { front.add(point); });
           })
      .def("covers", [](const Front& front, const Array<double>& points) {
        std::vector<std::uint8_t> covered;
        for_rows(points, front.dimension(),
                 [&](std::size_t, const double* point) { covered.push_back(front.covers(point)); });
        return to_array(covered).view("bool");
      });

  module.def("find_contradiction", [](const Array<double>& points, const Array<double>& lows,
                                      const Array<double>& highs, std::size_t row) {
    otrare::require(points.ndim() == 2 && lows.size() == points.shape(0) && highs.size() == lows.size() &&
                        row < static_cast<std::size_t>(lows.size()),
                    "one range a point is needed, and the row must be among them");
    py::gil_scoped_release release;
    return otrare::find_contradiction(points.data(), lows.data(), highs.data(), row,
                                      static_cast<std::size_t>(points.shape(1)));
  });
}
