// The built-in systems.
#include "base/format.hpp"
#include "controller.hpp"
#include "convert.hpp"
#include "long_call.hpp"

namespace keedmd::python {

using namespace nb::literals;

namespace {

nb::dict controller_keywords(const System& system) {
  const MpcOptions& options = system.controller;
  nb::dict keywords;
  keywords["horizon"] = options.horizon;
  keywords["Q"] = to_python(options.Q);
  keywords["R"] = to_python(options.R);
  keywords["u_min"] = to_python(options.u_min);
  keywords["u_max"] = to_python(options.u_max);
  if (!options.x_max.empty()) keywords["x_max"] = to_python(options.x_max);
  if (!options.R_rate.empty()) keywords["R_rate"] = to_python(options.R_rate);
  if (!options.u_reference.empty()) keywords["u_reference"] = to_python(options.u_reference);
  return keywords;
}

Array states_of(const System& system, nb::handle values, const char* name) {
  return {values, name, {&system.columns, Signals::states}};
}

}  // namespace

void bind_systems(nb::module_& module) {
  module.def("system_names", system_names, "The names that System takes.");
  nb::class_<System>(module, "System", "A built-in simulated plant, with its experiment.")
      .def(
          "__init__",
          [](System* system, const std::string& name) {
            new (system) System(built_in_system(name));
          },
          "name"_a)
      .def("__repr__",
           [](const System& system) { return fmt::format("keedmd.System('{}')", system.name); })
      .def("__getstate__", [](const System& system) { return system.name; })
      .def("__setstate__",
           [](System& system, const std::string& name) {
             new (&system) System(built_in_system(name));
           })
      .def_ro("dt", &System::dt, "The period, in seconds.")
      .def_prop_ro(
          "nominal", [](const System& s) { return DictWriter::convert(s.nominal); },
          "Its linearisation and law, for fit.")
      .def_prop_ro("controller", controller_keywords, "The experiment's keyword arguments for Mpc.")
      .def_prop_ro(
          "task_start", [](const System& s) { return to_python(s.task_start); },
          "Where the demonstration's task begins.")
      .def(
          "step",
          [](const System& s, nb::handle x, nb::handle u) {
            return to_python(s.step(states_of(s, x, "x").values(),
                                    Array(u, "u", {&s.columns, Signals::acting}).values()));
          },
          "x"_a, "u"_a, "The state one period later.")
      .def(
          "simulate",
          [](const System& s, int episodes, std::uint64_t seed, nb::handle sensor_noise) {
            const Vector noise = states_of(s, sensor_noise, "sensor_noise").flat();
            return long_call([&] { return simulate(s, {episodes, seed, noise}); });
          },
          "episodes"_a = 40, "seed"_a = 0, "sensor_noise"_a = nb::tuple(),
          "Logs of the nominal law, with exploration noise, tracking plans from random starts.")
      .def(
          "reference_from",
          [](const System& s, nb::handle start) {
            const std::optional<Matrix> reference =
                s.reference_from(states_of(s, start, "start").vector(s.nominal.A.rows()));
            return reference ? to_python(*reference) : nb::none();
          },
          "start"_a, "The planned states from there to the equilibrium; None if there is no plan.")
      .def(
          "track",
          [](const System& s, nb::handle reference, Controller& c) {
            const ClosedLoop run =
                track(s, states_of(s, reference, "reference").matrix(s.nominal.A.rows()), c.mpc);
            nb::dict result;
            result["cost"] = run.cost;
            result["failures"] = run.failures;
            result["states"] = to_python(run.episode.states);
            result["inputs"] = to_python(run.episode.inputs);
            return result;
          },
          "reference"_a, "mpc"_a,
          "Drive the plant along a reference. Returns the 'cost', 'states', 'inputs', and "
          "'failures': how many steps were not ok.");
}

}  // namespace keedmd::python
