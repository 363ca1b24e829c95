#include <pybind11/eigen.h>

#include "bindings.hpp"
#include "otrare/sample_path.hpp"

using namespace otrare;

void bind_gaussian_process(py::module_& module) {
  py::enum_<Correlation>(module, "Correlation")
      .value("Matern12", Correlation::kMatern12)
      .value("Matern32", Correlation::kMatern32)
      .value("Matern52", Correlation::kMatern52)
      .value("SquaredExponential", Correlation::kSquaredExponential);

  py::class_<GaussianProcess>(module, "GaussianProcess")
      .def(py::init([](Correlation correlation, int degree, Vector lengths, double nugget, Matrix points,
                       Vector values) {
        py::gil_scoped_release release;
        return GaussianProcess({correlation, degree, std::move(lengths), nugget}, std::move(points),
                               std::move(values));
      }))
      .def(
          "with_point",
          [](GaussianProcess process, const Vector& point, double value) {
            process.add(point, value);
            return process;
          },
          WithoutGil())
      .def("misfit", &GaussianProcess::misfit)
      .def("misfit_gradient", &GaussianProcess::misfit_gradient, WithoutGil())
      .def(
          "predict",
          [](const GaussianProcess& process, Points points, bool with_variance, std::size_t threads) {
            Vector mean(points.rows()), variance(with_variance ? points.rows() : 0);
            process.predict(points, mean.data(), with_variance ? variance.data() : nullptr, threads);
            return std::pair(std::move(mean), std::move(variance));
          },
          WithoutGil())
      .def("covariance", &GaussianProcess::covariance, WithoutGil())
      .def("leave_one_out", &GaussianProcess::leave_one_out, WithoutGil())
      .def_property_readonly("trend", [](const GaussianProcess& process) { return process.mean().trend; })
      .def_property_readonly("weights", [](const GaussianProcess& process) { return process.mean().weights; })
      .def_property_readonly("residual_squares", &GaussianProcess::residual_squares)
      .def_property_readonly("trend_size", &GaussianProcess::trend_size);

  py::class_<SamplePath>(module, "SamplePath")
      .def(py::init<GaussianProcess, double, std::uint64_t>())
      .def("__call__", &SamplePath::operator(), WithoutGil());
}
