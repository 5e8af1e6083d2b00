// The controller and the planner.
#include <nanobind/stl/optional.h>

#include "base/check.hpp"
#include "control/reference.hpp"
#include "controller.hpp"
#include "convert.hpp"
#include "linalg/algebra.hpp"
#include "long_call.hpp"

namespace keedmd::python {

using namespace detail;
using namespace nb::literals;

namespace {

void warn(const Names& warnings) {
  for (const std::string& warning : warnings) {
    const ExitGuard guard;
    if (PyErr_WarnEx(PyExc_UserWarning, warning.c_str(), 1) != 0) throw nb::python_error();
  }
}

Controller new_controller(const Model& model, MpcOptions options) {
  Controller controller(model, std::move(options));
  warn(controller.mpc.warnings());
  return controller;
}

nb::tuple pickled(const Controller& c) {
  return nb::make_tuple(version(), c.model, to_keywords(c.options),
                        DictWriter::convert(Snapshot::of(c.mpc)));
}

void unpickle(Controller& c, const nb::tuple& state) {
  if (const auto made_by = nb::cast<std::string>(state[0]); made_by != version()) {
    fail("this Mpc was pickled by keedmd {}, and its state does not suit {}", made_by, version());
  }
  const auto model = nb::cast<Model>(state[1]);
  Controller restored(model, mpc_options_from(state[2], model.columns()));
  snapshot_from(state[3]).restore(restored.mpc);
  new (&c) Controller(std::move(restored));
}

struct PlannerOfModel {
  PlannerOfModel(Model fitted, nb::handle keywords)
      : model(std::move(fitted)),
        options(mpc_options_from(keywords, model.columns())),
        planner(long_call([&] { return Planner(model, options); })) {}

  Model model;
  MpcOptions options;
  Planner planner;
};

nb::dict to_dict(const Monitor& monitor) {
  nb::dict result;
  result["error"] = monitor.error;
  result["error_lasts"] = monitor.error_lasts;
  result["outside"] = monitor.outside;
  result["outside_lasts"] = monitor.outside_lasts;
  result["long_turn"] = monitor.long_turn;
  return result;
}

nb::dict to_dict(const Correction& correction) {
  nb::dict result;
  result["gain"] = to_python(correction.gain);
  result["bias"] = to_python(correction.bias);
  result["drift"] = to_python(correction.drift);
  return result;
}

nb::dict to_dict(const Schedule& schedule) {
  const auto unless_empty = [](const Matrix& rows) {
    return rows.empty() ? nb::none() : to_python(rows);
  };
  nb::dict result;
  result["reference"] = to_python(schedule.reference);
  result["input_reference"] = unless_empty(schedule.input_reference);
  result["disturbance"] = unless_empty(schedule.forecast);
  return result;
}

nb::object to_pair(const Plan& plan) {
  return plan.inputs.empty()
             ? nb::none()
             : nb::object(nb::make_tuple(to_python(plan.states), to_python(plan.inputs)));
}

auto bounds_setter(void (Mpc::*set)(std::span<const double>, std::span<const double>),
                   Signals::Kind kind) {
  return [set, kind](Controller& c, nb::handle min, nb::handle max) {
    (c.mpc.*set)(c.array(min, "min", kind).values(), c.array(max, "max", kind).values());
  };
}

auto input_setter(void (Mpc::*set)(std::span<const double>)) {
  return [set](Controller& c, nb::handle u) {
    (c.mpc.*set)(c.array(u, "u", Signals::inputs).vector(c.model.inputs()));
  };
}

std::optional<Array> unless_none(Controller& c, nb::handle values, const char* name,
                                 Signals::Kind kind) {
  return values.is_none() ? std::nullopt : std::optional(c.array(values, name, kind));
}

void bind_mpc(nb::module_& module) {
  nb::class_<Controller>(
      module, "Mpc", "Constrained MPC on a model. The keyword arguments are the keys of mpc.toml.")
      .def(
          "__init__",
          [](Controller* c, const Model& model, const nb::kwargs& options) {
            new (c) Controller(new_controller(model, mpc_options_from(options, model.columns())));
          },
          "model"_a, "options"_a)
      .def_static(
          "from_file",
          [](const Model& model, const std::filesystem::path& file) {
            return new_controller(model, read_mpc_options(file));
          },
          "model"_a, "file"_a, "With the settings of an mpc.toml.")
      .def("__getstate__", pickled)
      .def("__setstate__", unpickle)
      .def("step", &Controller::step, "measurement"_a, "reference"_a = nb::none(),
           "input_reference"_a = nb::none(), "disturbance"_a = nb::none(),
           "The input to apply, always finite and within its bounds; see `status`.\n\n"
           "A reference is one state, or rows of states from the present step on; the last is "
           "held. Derived velocities may be left out. A model with disturbances needs their "
           "present values, or rows of them that go on with a forecast.")
      .def(
          "prepare", &Controller::prepare, "reference"_a = nb::none(),
          "input_reference"_a = nb::none(), "disturbance"_a = nb::none(),
          "Do all of the next step that can be done before its measurement, so that `step` answers "
          "sooner.\n\nGive what that step will get. With no reference, the last step's rows move "
          "on by one. A wrong guess costs only time.")
      .def_prop_ro(
          "status", [](const Controller& c) { return to_string(c.mpc.status()); },
          "Of the last step: 'ok', or what went wrong.")
      .def_prop_ro(
          "iterations", [](const Controller& c) { return c.mpc.iterations(); },
          "Of the solver, in the last step.")
      .def(
          "plan", [](const Controller& c) { return to_pair(c.mpc.plan()); },
          "The last step's predicted states and inputs; None unless it was ok.")
      .def_prop_ro(
          "monitor", [](const Controller& c) { return to_dict(c.mpc.monitor()); },
          "Whether the model still describes the plant: the recent one-step 'error' as a multiple "
          "of the held-out one, 'error_lasts', 'outside' the logs, 'outside_lasts', 'long_turn'.")
      .def_prop_ro(
          "correction", [](const Controller& c) { return to_dict(c.mpc.correction()); },
          "What adapt has learned: each input's 'gain' and 'bias', and the states' 'drift'.")
      .def(
          "reset_correction", [](Controller& c) { c.mpc.reset_correction(); },
          "Forget what adapt has learned.")
      .def(
          "adapted_model", [](const Controller& c) { return c.mpc.adapted_model(); },
          "The model with the correction folded in.")
      .def("set_initial_input", input_setter(&Mpc::set_initial_input), "u"_a,
           "Reset, and take this as what has been applied for a long time.")
      .def(
          "reset", [](Controller& c) { c.mpc.reset(); }, "Forget the past, as for a new run.")
      .def("set_input_bounds", bounds_setter(&Mpc::set_input_bounds, Signals::inputs), "min"_a,
           "max"_a, "From the next step on.")
      .def("set_rate_bounds", bounds_setter(&Mpc::set_rate_bounds, Signals::inputs), "min"_a,
           "max"_a, "From the next step on.")
      .def("set_state_bounds", bounds_setter(&Mpc::set_state_bounds, Signals::states), "min"_a,
           "max"_a, "From the next step on.")
      .def("set_applied_input", input_setter(&Mpc::set_applied_input), "u"_a,
           "Say what the actuator really did after the last step.")
      .def(
          "export",
          [](const Controller& c, const std::filesystem::path& directory, const std::string& name,
             bool float32) {
            const Footprint needs = long_call([&] {
              return export_controller(c.model, c.options, directory, {name, float32});
            });
            nb::dict bytes;
            bytes["flash"] = needs.constants + needs.code;
            bytes["ram"] = needs.ram + needs.stack;
            return bytes;
          },
          "directory"_a, "name"_a = "controller", "float32"_a = false,
          "Write this controller, as it was set up, for a microcontroller. Returns the bytes of "
          "'flash' and of 'ram' that it needs.");
}

void bind_planner(nb::module_& module) {
  nb::class_<PlannerOfModel>(
      module, "Planner", "Open-loop plans with hard state bounds. The keyword arguments are Mpc's.")
      .def(
          "__init__",
          [](PlannerOfModel* p, const Model& model, const nb::kwargs& options) {
            new (p) PlannerOfModel(model, options);
          },
          "model"_a, "options"_a)
      .def("__getstate__",
           [](const PlannerOfModel& p) { return nb::make_tuple(p.model, to_keywords(p.options)); })
      .def("__setstate__",
           [](PlannerOfModel& p, const nb::tuple& state) {
             new (&p) PlannerOfModel(nb::cast<Model>(state[0]), state[1]);
           })
      .def(
          "plan",
          [](PlannerOfModel& p, nb::handle start, nb::handle goal) {
            const Array from(start, "start", {&p.model.columns(), Signals::measured});
            const Array to(goal.is_none() ? nb::list() : goal, "goal",
                           {&p.model.columns(), Signals::states});
            return to_pair(p.planner.plan(from.values(), to.values()).value_or(Plan{}));
          },
          "start"_a, "goal"_a = nb::none(),
          "The states and the inputs; None if the bounds allow no way.");
}

}  // namespace

Controller::Controller(Model fitted, MpcOptions chosen)
    : model(std::move(fitted)),
      options(std::move(chosen)),
      mpc(long_call([&] { return Mpc(model, options); })),
      u(model.inputs()) {}

nb::object Controller::step(nb::handle measurement, nb::handle reference,
                            nb::handle input_reference, nb::handle disturbance) {
  const Array y = array(measurement, "measurement", Signals::measured);
  const auto states = unless_none(*this, reference, "reference", Signals::states_or_measured);
  const auto inputs = unless_none(*this, input_reference, "input_reference", Signals::inputs);
  const auto loads = unless_none(*this, disturbance, "disturbance", Signals::disturbances);
  const int width = model.disturbances();
  if (loads && width == 0) fail("the model has no disturbances");
  const Values forecast = loads ? loads->rows(width) : Values();
  Values line = y.vector(model.measured());
  if (width > 0) {
    if (forecast.empty()) fail("step needs the disturbance: {}", join(model.columns().disturbance));
    line = with_disturbances = joined(line, forecast.first(width));
  }
  mpc.step(line, states ? whole_states(*states) : Values(), u,
           inputs ? inputs->rows(model.inputs()) : Values(), forecast);
  // The rest of the monitor is for the caller to read, as the status is.
  warn(warnings.after_step({.long_turn = mpc.monitor().long_turn}));
  return to_python(u);
}

void Controller::prepare(nb::handle reference, nb::handle input_reference, nb::handle disturbance) {
  const auto states = unless_none(*this, reference, "reference", Signals::states_or_measured);
  const auto inputs = unless_none(*this, input_reference, "input_reference", Signals::inputs);
  const auto loads = unless_none(*this, disturbance, "disturbance", Signals::disturbances);
  if (loads && model.disturbances() == 0) fail("the model has no disturbances");
  mpc.prepare(states ? whole_states(*states) : Values(),
              inputs ? inputs->rows(model.inputs()) : Values(),
              loads ? loads->rows(model.disturbances()) : Values());
}

std::span<const double> Controller::whole_states(const Array& reference) {
  const int measured = model.measured();
  if (measured == model.states() || reference.width() != measured)
    return reference.rows(model.states());
  const std::span<const double> given = reference.rows(measured);
  const int rows = std::min(count(given) / measured, kMaxHorizon + 2 * kMaxDeadTime + 1);
  const Matrix positions(rows, measured, Vector(given.begin(), given.begin() + rows * measured));
  derived = with_derived_velocities(
      model, with_unwrapped_angles(model, side_by_side(positions, kNaN * positions)));
  return derived.values();
}

void bind_control(nb::module_& module) {
  module.def(
      "read_reference",
      [](const std::filesystem::path& file, const Model& model) {
        return to_python(read_reference(file, model));
      },
      "file"_a, "model"_a, "Rows of states for Mpc.step, from a table that has them by name.");
  module.def(
      "read_schedule",
      [](const std::filesystem::path& file, const Model& model) {
        return to_dict(read_schedule(file, model));
      },
      "file"_a, "model"_a,
      "The rows of 'reference', 'input_reference' and 'disturbance' in such a table. The last two "
      "are None if it has no column named as an input, or as a disturbance.");
  bind_mpc(module);
  bind_planner(module);
}

}  // namespace keedmd::python
