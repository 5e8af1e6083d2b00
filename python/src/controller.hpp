// What Python's Mpc holds.
#pragma once

#include <span>

#include "control/monitor_warnings.hpp"
#include "convert.hpp"

namespace keedmd::python {

struct Controller {
  Controller(Model fitted, MpcOptions chosen);

  [[nodiscard]] Array array(nb::handle values, const char* name, Signals::Kind kind) const {
    return {values, name, {&model.columns(), kind}};
  }

  /// It keeps the GIL: letting go would cost as much as the step.
  nb::object step(nb::handle measurement, nb::handle reference, nb::handle input_reference,
                  nb::handle disturbance);
  void prepare(nb::handle reference, nb::handle input_reference, nb::handle disturbance);

  /// A reference may leave derived velocities out, as a measurement does.
  std::span<const double> whole_states(const Array& reference);

  Model model;
  MpcOptions options;
  Mpc mpc;
  Vector u;
  Matrix derived;
  Vector with_disturbances;
  detail::MonitorWarnings warnings{options};
};

}  // namespace keedmd::python
