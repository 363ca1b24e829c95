#include <pybind11/eigen.h>

#include "bindings.hpp"
#include "otrare/gaussian_mixture.hpp"

using namespace otrare;

void bind_gaussian_mixture(py::module_& module) {
  py::class_<GaussianMixture>(module, "GaussianMixture")
      .def(py::init<Matrix, Vector, Matrix, Matrix, Matrix, double>())
      .def("sample", &GaussianMixture::sample, WithoutGil())
      .def("log_ratios", &GaussianMixture::log_ratios, WithoutGil())
      .def("memberships", &GaussianMixture::memberships, WithoutGil());
}
