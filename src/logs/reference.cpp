#include <algorithm>
#include <cmath>

#include "base/check.hpp"
#include "control/reference.hpp"
#include "keedmd/mpc.hpp"
#include "linalg/algebra.hpp"
#include "logs/signals.hpp"
#include "model/model_data.hpp"

namespace keedmd {

using namespace detail;

namespace {

// The states' columns, and then the `optional` ones. What the file lacks is NaN.
Matrix read_columns(const std::filesystem::path& file, const Model& model, const Names& optional) {
  return read_signals(file, concatenated(model.state_names(), optional), model.measured(),
                      model.states(), model.dt());
}

Matrix states_of(const Model& model, const Matrix& table) {
  return with_derived_velocities(
      model, with_unwrapped_angles(model, column_range(table, 0, model.states())));
}

Matrix unless_missing(const Matrix& part) {
  return std::ranges::all_of(part.values(), [](double x) { return std::isnan(x); }) ? Matrix()
                                                                                    : part;
}

}  // namespace

Matrix read_reference(const std::filesystem::path& file, const Model& model) {
  return states_of(model, read_columns(file, model, {}));
}

Schedule read_schedule(const std::filesystem::path& file, const Model& model,
                       const MpcOptions& options) {
  const int n = model.states();
  const int m = model.inputs();
  const Matrix table = read_columns(file, model, acting_names(model.columns()));
  Schedule schedule{states_of(model, table), unless_missing(column_range(table, n, m)),
                    unless_missing(column_range(table, n + m, model.disturbances()))};
  if (!options.u_reference.empty()) check_length("u_reference", options.u_reference, m);
  const Vector& usual =
      options.u_reference.empty() ? model.nominal().u_equilibrium : options.u_reference;
  Matrix& inputs = schedule.input_reference;
  for (int k = 0; k < inputs.rows(); ++k) {
    for (int i = 0; i < m; ++i) inputs(k, i) = std::isnan(inputs(k, i)) ? usual[i] : inputs(k, i);
  }
  return schedule;
}

}  // namespace keedmd
