#include "bindings.hpp"
#include "otrare/walk.hpp"

using otrare::Walk;

namespace {

py::dict to_dict(const Walk::States& states, const Walk& walk) {
  return py::dict("points"_a = to_table(states.points, walk.settings().dimension),
                  "values"_a = to_array(states.values), "serials"_a = to_array(states.serials),
                  "families"_a = to_array(states.families), "log_levels"_a = to_array(states.log_levels));
}

}  // namespace

void bind_walk(py::module_& module) {
  py::enum_<Walk::State>(module, "WalkState")
      .value("running", Walk::State::kRunning)
      .value("reached", Walk::State::kReached)
      .value("floor", Walk::State::kFloor)
      .value("plateau", Walk::State::kPlateau);
  py::enum_<Walk::Keep>(module, "Keep")
      .value("nothing", Walk::Keep::kNothing)
      .value("failures", Walk::Keep::kFailures)
      .value("discarded", Walk::Keep::kDiscarded);

  py::class_<Walk>(module, "Walk")
      .def(py::init([](std::size_t dimension, std::size_t particles, std::size_t batch, double target,
                       double log_floor, Walk::Keep keep, std::uint64_t seed) {
             py::gil_scoped_release release;
             return Walk({dimension, particles, batch, target, log_floor, keep, seed});
           }),
           "dimension"_a, "particles"_a, "batch"_a, "target"_a, "log_floor"_a, "keep"_a, "seed"_a)
      .def("ask", [](const Walk& walk) { return to_table(walk.proposals(), walk.settings().dimension); })
      .def("tell",
           [](Walk& walk, const Array<double>& values) {
             otrare::require(values.ndim() == 1, "a one-dimensional array is needed");
             py::gil_scoped_release release;
             walk.tell(values.data(), static_cast<std::size_t>(values.size()));
           })
      .def("limit_chains", &Walk::limit_chains)
      .def_property_readonly("state", &Walk::state)
      .def_property_readonly("log_probability", &Walk::log_probability)
      .def_property_readonly("renewals", [](const Walk& walk) { return walk.genealogy().renewals(); })
      .def("log_variance",
           [](const Walk& walk, const Array<double>& weights) {
             const auto error = walk.genealogy().log_variance(to_vector(weights));
             return std::pair(error.variance, error.freedom);
           })
      .def("rounds",
           [](const Walk& walk) {
             std::vector<double> table;
             for (const auto& round : walk.rounds())
               table.insert(table.end(),
                            {round.discarded, round.log_probability, round.log_variance, round.freedom});
             return to_table(table, 4);
           })
      .def("records", [](const Walk& walk) { return to_array(walk.records()); })
      .def("kept", [](const Walk& walk) { return to_dict(walk.kept(), walk); })
      .def("population", [](const Walk& walk) { return to_dict(walk.population(), walk); });
}
