#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <vector>

#include "otrare/require.hpp"

namespace py = pybind11;
using namespace pybind11::literals;

template <class T>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast>;
using WithoutGil = py::call_guard<py::gil_scoped_release>;

template <class T>
std::vector<T> to_vector(const Array<T>& array) {
  otrare::require(array.ndim() == 1, "a one-dimensional array is needed");
  return {array.data(), array.data() + array.size()};
}

// The number of rows of a table that must have the given number of columns.
template <class T>
std::size_t count_rows(const Array<T>& table, std::size_t columns) {
  otrare::require(table.ndim() == 2 && static_cast<std::size_t>(table.shape(1)) == columns,
                  "the array must have two dimensions and the right number of columns");
  return static_cast<std::size_t>(table.shape(0));
}

template <class T>
Array<T> to_array(const std::vector<T>& values) {
  return Array<T>(static_cast<py::ssize_t>(values.size()), values.data());
}

template <class T>
Array<T> to_table(const std::vector<T>& values, std::size_t columns) {
  return Array<T>({columns ? values.size() / columns : 0, columns}, values.data());
}

void bind_decision_diagram(py::module_& module);
void bind_dominance(py::module_& module);
void bind_gaussian_mixture(py::module_& module);
void bind_gaussian_process(py::module_& module);
void bind_order_statistics(py::module_& module);
void bind_pdmp(py::module_& module);
void bind_program(py::module_& module);
void bind_table(py::module_& module);
void bind_walk(py::module_& module);
