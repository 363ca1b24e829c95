#include <chrono>
#include <optional>
#include <tuple>

#include "bindings.hpp"
#include "otrare/pdmp/program.hpp"
#include "otrare/pdmp/simulator.hpp"
#include "otrare/pdmp/trajectories.hpp"

using namespace otrare::pdmp;
using otrare::require;
using Integers = std::vector<std::int64_t>;

namespace {

using Resets = std::vector<std::pair<int, int>>;
using Changes = std::vector<std::tuple<int, int, int>>;
using MoveRow = std::tuple<int, int, int, int, bool, int, bool, Changes, Resets>;

System make_system(std::vector<double> start, const std::vector<std::uint8_t>& mode, double horizon,
                   double tolerance, const std::vector<MoveRow>& moves,
                   const std::vector<std::tuple<int, int, bool, Guard::Kind, double, double>>& guards,
                   bool flow_varies, bool depends_on_time, int position, double sign, double threshold,
                   bool strict, std::vector<Duration> durations) {
  System system{std::move(start),
                Mode(mode.begin(), mode.end()),
                horizon,
                tolerance,
                {},
                {},
                flow_varies,
                depends_on_time,
                position,
                sign,
                threshold,
                strict,
                std::move(durations)};
  for (const auto& [component, source, target, guard, varies, duration, is_rigid, companions, resets] :
       moves) {
    Move& move =
        system.moves.emplace_back(Move{component, source, target, guard, varies, duration, is_rigid});
    for (const auto& [other, from, to] : companions) move.companions.push_back({other, from, to});
    for (const auto& [entry, value] : resets) move.resets.push_back({entry, value});
  }
  for (const auto& [component, source, varies, kind, first, period] : guards)
    system.guards.push_back({component, source, varies, kind, first, period});
  return system;
}

using AgingRow = std::tuple<std::vector<std::tuple<int, int, Duration, double>>, Duration, Duration>;

Committor make_committor(
    const std::vector<std::tuple<double, double, std::vector<double>, std::optional<AgingRow>>>& rows,
    const std::vector<std::tuple<int, int, int>>& steps, int total,
    const std::vector<std::pair<double, std::vector<int>>>& shocks, const Clock& clock) {
  std::vector<Committor::Component> components;
  for (const auto& [failure_rate, repair_rate, broken_now, aging] : rows) {
    auto& component =
        components.emplace_back(Committor::Component{failure_rate, repair_rate, broken_now, std::nullopt});
    if (!aging) continue;
    component.aging = {{}, std::get<1>(*aging), std::get<2>(*aging)};
    for (const auto& [duration, timer, rest, mean] : std::get<0>(*aging))
      component.aging->states.push_back({duration, timer, rest, mean});
  }
  std::vector<Committor::CommonCause> causes;
  for (const auto& [rate, members] : shocks) causes.push_back({rate, members});
  Committor::CutSetSum cut_sets{{}, total};
  for (const auto& [addend, first, second] : steps) cut_sets.steps.push_back({addend, first, second});
  return Committor(std::move(components), std::move(cut_sets), std::move(causes), clock);
}

Array<std::uint8_t> modes_from(Simulator& simulator, std::size_t first) {
  const ModeGraph& graph = simulator.graph();
  Array<std::uint8_t> modes({graph.size() - first, graph.system().initial_mode.size()});
  auto* out = modes.mutable_data();
  for (std::size_t id = first; id < graph.size(); ++id)
    out = std::copy(graph.node(id).mode.begin(), graph.node(id).mode.end(), out);
  return modes;
}

void describe_modes(Simulator& simulator, const Array<double>& flows, const Array<double>& values,
                    const Array<double>& guards, const Array<double>& features) {
  ModeGraph& graph = simulator.graph();
  const System& system = graph.system();
  const std::size_t count = graph.size() - graph.known(), moves = system.moves.size(),
                    width = moves * graph.bias().given_features;
  require(count_rows(flows, system.start.size()) == count && count_rows(values, moves) == count &&
              count_rows(guards, system.guards.size()) == count && count_rows(features, width) == count,
          "one row a new mode is needed");
  for (std::size_t i = 0; i < count; ++i)
    graph.describe(flows.data() + i * system.start.size(), values.data() + i * moves,
                   guards.data() + i * system.guards.size(), features.data() + i * width);
}

// With programs, goes on for a while or until new modes must be described.
// Returns None, or the kind, index, value and mode of a bad value; the simulator is then of no more use.
py::object advance(Simulator& simulator, const std::optional<std::pair<Program, Program>>& programs,
                   const Array<double>& variables) {
  require(variables.ndim() == 2, "the variables must have one row a node");
  try {
    py::gil_scoped_release release;
    const auto deadline = std::chrono::steady_clock::now() + std::chrono::milliseconds(20);
    do {
      if (programs)
        programs->first.answer(simulator.dynamics, variables.data(), variables.shape(0), variables.shape(1));
      if (programs)
        programs->second.answer(simulator.guards, variables.data(), variables.shape(0), variables.shape(1));
      simulator.advance();
    } while (programs && !simulator.is_done() && simulator.graph().known() == simulator.graph().size() &&
             std::chrono::steady_clock::now() < deadline);
  } catch (const BadValue& bad) {
    return py::make_tuple(static_cast<int>(bad.kind), bad.index, bad.value, py::bytes(bad.mode));
  }
  return py::none();
}

// The records as the arrays of Trajectories, with only the contexts that they use.
py::dict export_records(Simulator& simulator) {
  const ModeGraph& graph = simulator.graph();
  Integers first_segments{0}, contexts, taken, first_exposures, first_edges{0}, guards, nodes, moves,
      last_nodes, failed;
  std::vector<double> durations, jump_rates, exposures, rates, features;
  std::unordered_map<int, std::int64_t> used;
  py::list traces;
  for (const auto& record : simulator.records()) {
    for (const auto& segment : record.segments) {
      const auto [entry, is_new] = used.try_emplace(segment.context, guards.size());
      if (is_new) {
        const auto& context = graph.context(segment.context);
        for (const auto& edge : context.edges) rates.push_back(edge.rate), moves.push_back(edge.move);
        features.insert(features.end(), context.features.begin(), context.features.end());
        first_edges.push_back(rates.size());
        guards.push_back(context.guard);
        nodes.push_back(context.node);
      }
      contexts.push_back(entry->second);
      taken.push_back(segment.taken);
      first_exposures.push_back(segment.first_exposure < 0 ? -1 : segment.first_exposure + exposures.size());
      durations.push_back(segment.duration);
      jump_rates.push_back(segment.jump_rate);
    }
    exposures.insert(exposures.end(), record.exposures.begin(), record.exposures.end());
    first_segments.push_back(contexts.size());
    last_nodes.push_back(record.last_node);
    failed.push_back(record.has_failed);
    if (!record.trace.empty()) traces.append(to_table(record.trace, 2 + graph.system().start.size()));
  }
  return py::dict(
      "first_segments"_a = to_array(first_segments), "contexts"_a = to_array(contexts),
      "taken"_a = to_array(taken), "first_exposures"_a = to_array(first_exposures),
      "durations"_a = to_array(durations), "jump_rates"_a = to_array(jump_rates),
      "exposures"_a = to_array(exposures), "first_edges"_a = to_array(first_edges),
      "guards"_a = to_array(guards), "nodes"_a = to_array(nodes), "rates"_a = to_array(rates),
      "moves"_a = to_array(moves),
      "features"_a = Array<double>({rates.size(), graph.bias().parameters.size()}, features.data()),
      "last_nodes"_a = to_array(last_nodes), "failed"_a = to_array(failed),
      "modes"_a = modes_from(simulator, 0), "traces"_a = traces);
}

template <class T>
Trajectories::View<T> view(const Array<T>& array) {
  return {array.data(), static_cast<std::size_t>(array.size())};
}

using Indices = const Array<std::int64_t>&;
using Reals = const Array<double>&;

py::tuple log_ratios(Indices first_segments, Indices contexts, Indices taken, Indices first_exposures,
                     Reals durations, Reals exposures, Indices first_edges, Indices guards, Reals rates,
                     Reals features, const std::vector<double>& parameters,
                     const std::optional<Array<double>>& weights) {
  require(!weights || weights->size() + 1 == first_segments.size(), "one weight a trajectory is needed");
  const Trajectories trajectories{
      view(first_segments), view(contexts),    view(taken),  view(first_exposures), view(durations),
      view(exposures),      view(first_edges), view(guards), view(rates),           view(features)};
  std::vector<double> ratios, gradient;
  {
    py::gil_scoped_release release;
    ratios = trajectories.log_ratios(parameters, weights ? weights->data() : nullptr, gradient);
  }
  return py::make_tuple(to_array(ratios), to_array(gradient));
}

}  // namespace

void bind_pdmp(py::module_& module) {
  py::class_<System>(module, "System").def(py::init(&make_system));
  py::class_<Clock>(module, "Clock")
      .def(py::init<>())
      .def(py::init<std::vector<std::vector<double>>, double, double>());
  py::class_<Committor>(module, "Committor").def(py::init(&make_committor));
  py::class_<Duration>(module, "Duration").def(py::init([](Reals ages, Reals hazards) {
    return Duration(to_vector(ages), to_vector(hazards));
  }));
  py::enum_<Guard::Kind>(module, "GuardKind")
      .value("condition", Guard::kCondition)
      .value("delay", Guard::kDelay)
      .value("periodic", Guard::kPeriodic)
      .value("value", Guard::kValue);
  py::enum_<Simulator::Keep>(module, "KeepTrajectories")
      .value("nothing", Simulator::Keep::kNothing)
      .value("failures", Simulator::Keep::kFailures)
      .value("all", Simulator::Keep::kAll)
      .value("traces", Simulator::Keep::kTraces);

  py::class_<Simulator>(module, "Simulator")
      .def(py::init([](System system, std::size_t given_features, Clock clock,
                       std::vector<Committor> committors, std::vector<double> parameters, std::uint64_t count,
                       std::uint64_t seed, Simulator::Keep keep) {
        return Simulator(std::move(system),
                         {given_features, std::move(clock), std::move(committors), std::move(parameters)},
                         count, seed, keep);
      }))
      .def("advance", &advance)
      .def("new_modes", [](Simulator& simulator) { return modes_from(simulator, simulator.graph().known()); })
      .def("describe_modes", &describe_modes)
      .def("query",
           [](Simulator& simulator, bool of_guards) {
             const auto& query = of_guards ? simulator.guards : simulator.dynamics;
             return py::make_tuple(to_array(query.nodes),
                                   to_table(query.points, 1 + simulator.graph().system().start.size()));
           })
      .def("answer",
           [](Simulator& simulator, bool of_guards, const Array<double>& answers) {
             (of_guards ? simulator.guards : simulator.dynamics)
                 .answers.assign(answers.data(), answers.data() + answers.size());
           })
      .def("export", &export_records)
      .def_property_readonly("is_done", &Simulator::is_done)
      .def_property_readonly("failures", &Simulator::failures);

  module.def("trajectory_log_ratios", &log_ratios);
}
