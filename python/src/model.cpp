#include "base/check.hpp"
#include "convert.hpp"
#include "formats/keywords.hpp"
#include "formats/model_file.hpp"
#include "linalg/algebra.hpp"
#include "long_call.hpp"
#include "report/describe.hpp"

namespace keedmd::python {

using namespace detail;
using namespace nb::literals;

namespace {

template <class Getter>
auto converted(Getter getter) {
  return [getter](const Model& model) { return DictWriter::convert((model.*getter)()); };
}

// One state gives one row back, and rows give rows.
auto by_rows(Matrix (Model::*function)(const Matrix&) const) {
  return [function](const Model& model, nb::handle x) {
    const Array array(x, "x", {&model.columns(), Signals::states});
    const Matrix rows = array.matrix(model.states());
    const Matrix result = long_call([&] { return (model.*function)(rows); });
    if (array.dimensions() == 2 || result.rows() != 1) return to_python(result);
    return to_python(Vector(result.values().begin(), result.values().end()));
  };
}

std::string represent(const Model& model) {
  return fmt::format(
      "<keedmd.Model {}: states {}; inputs {}; {} lifted; dt {}>",
      model.summary().description.empty() ? model.summary().method : model.summary().description,
      join(model.state_names()), model.inputs() > 0 ? join(model.columns().input) : "none",
      model.lifted(), model.dt());
}

}  // namespace

void bind_model(nb::module_& module) {
  nb::class_<Model>(
      module, "Model",
      "z' = A z + B du + sum_j w_j N_j z, and x = x_equilibrium + C z, one period apart.\n\n"
      "du is u - u_equilibrium, where u is the inputs and then the disturbances, each as it was "
      "dead_time samples ago. A nonlinear model predicts and controls by a map of its own, and its "
      "A, B and N are those of the best lifted model found.")
      .def_static(
          "load", [](const std::filesystem::path& file) { return Model::load(file); }, "file"_a,
          "Read a model file.")
      .def_static(
          "linear",
          [](double dt, const nb::kwargs& nominal) {
            return Model::linear(nominal_from(nominal), dt);
          },
          "dt"_a, "nominal"_a,
          "The exact discretisation of a continuous-time A and B, given by keyword.")
      .def("save", &Model::save, "file"_a, "Write the model file, whole or not at all.")
      .def_prop_ro("dt", &Model::dt, "The period, in seconds.")
      .def_prop_ro("columns", converted(&Model::columns), "What the logs' columns mean.")
      .def_prop_ro(
          "dynamics", [](const Model& model) { return to_word(model.dynamics()); },
          "'linear', 'bilinear' or 'nonlinear'.")
      .def_prop_ro(
          "disturbances", [](const Model& model) { return model.columns().disturbance; },
          "The names of the measured disturbances.")
      .def_prop_ro("dead_time", &Model::dead_time,
                   "For each input and then each disturbance, the samples by which it acts late.")
      .def_prop_ro("state_names", &Model::state_names,
                   "The measured columns, then any derived velocities.")
      .def_prop_ro("lifted_names", &Model::lifted_names, "A name for each entry of z.")
      .def_prop_ro("A", converted(&Model::A), "Shape (lifted, lifted).")
      .def_prop_ro("B", converted(&Model::B), "Shape (lifted, inputs + disturbances).")
      .def_prop_ro("C", converted(&Model::C), "Shape (states, lifted).")
      .def_prop_ro("N", converted(&Model::N), "The bilinear terms; empty for a linear model.")
      .def_prop_ro(
          "eigenvalues",
          [](const Model& model) {
            return nb::module_::import_("numpy").attr("array")(model.eigenvalues());
          },
          "Of A, largest first.")
      .def_prop_ro("nominal", converted(&Model::nominal),
                   "A, B, K and the equilibrium, as given or estimated.")
      .def_prop_ro("summary", converted(&Model::summary),
                   "What the fit chose, its errors and its warnings.")
      .def_prop_ro("training_range", converted(&Model::training_range),
                   "The least and the greatest states.")
      .def("lift", by_rows(&Model::lift), "x"_a,
           "The lifted state of a state, or of each row of states.")
      .def("eigenfunctions", by_rows(&Model::eigenfunctions), "x"_a,
           "The principal eigenfunctions, slowest first. A complex pair gives its two parts.")
      .def(
          "simulate",
          [](const Model& model, nb::handle x, nb::handle inputs) {
            const int acting = model.inputs() + model.disturbances();
            const Matrix u =
                nb::isinstance<nb::int_>(inputs)
                    ? shifted(Matrix(nb::cast<int>(inputs), acting), model.nominal().u_equilibrium)
                    : Array(inputs, "inputs", {&model.columns(), Signals::acting}).matrix(acting);
            const Array array(x, "x", {&model.columns(), Signals::states});
            const auto start = array.vector(model.states());
            return to_python(long_call([&] { return model.simulate(start, u); }));
          },
          "x"_a, "inputs"_a,
          "The states after each row of inputs, from x. A row holds the inputs and then any "
          "disturbances. A number means so many steps at the trim.")
      .def("to_control", to_state_space,
           "As python-control's StateSpace, in deviations from the equilibrium. It has the "
           "signals' names, and any dead time as a shift register.")
      .def("__repr__", represent)
      .def("__str__", describe_fit)
      .def("__getstate__", format_model)
      .def("__setstate__", [](Model& model, const std::string& text) {
        new (&model) Model(parse_model(text, "a pickle", {}));
      });
}

}  // namespace keedmd::python
