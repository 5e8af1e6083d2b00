#include <algorithm>
#include <cmath>

#include "base/check.hpp"
#include "control/reference.hpp"
#include "keedmd/mpc.hpp"
#include "linalg/algebra.hpp"
#include "logs/csv/table.hpp"
#include "model/model_data.hpp"

namespace keedmd {

using namespace detail;

namespace {

// The states' columns, and then the `optional` ones. What the file lacks is NaN.
Matrix read_columns(const std::filesystem::path& file, const Model& model, const Names& optional) {
  std::vector<WantedColumn> wanted;
  for (const std::string& name : model.state_names())
    wanted.push_back({name, count(wanted) < model.measured()});
  for (const std::string& name : optional) wanted.push_back({name, false});
  const int width = count(wanted);
  Table table(file, wanted);
  Vector values;
  while (table.next()) {
    if (table.follows_empty_row() && !values.empty())
      table.refuse(0, "after an empty row, but a reference cannot have missing values");
    for (int i = 0; i < width; ++i) {
      values.push_back(table.has(i) ? table.number(i) : kNaN);
      if (i < model.states() && table.has(i) && std::isnan(values.back()))
        table.refuse(i, "but a reference cannot have a missing value");
    }
  }
  // A reference that stops early would be held at the wrong place.
  if (!table.broken_end().empty()) fail("{}", table.broken_end());
  if (values.empty()) fail("{} has no rows of data", table.name());
  const int rows = count(values) / width;
  return Matrix(rows, width, std::move(values));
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
