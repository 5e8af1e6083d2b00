#include "control/settings.hpp"

#include <algorithm>
#include <cmath>

#include "base/check.hpp"
#include "control/expected_error.hpp"
#include "control/frontiers.hpp"
#include "linalg/algebra.hpp"
#include "linalg/weights.hpp"
#include "model/coverage.hpp"

namespace keedmd::detail {
namespace {

// Where velocities are derived, a weight or a bound may leave them out.
Matrix state_weight(std::string_view name, const Matrix& weight, const Model& model) {
  const Names states =
      weight.rows() == model.measured() ? model.columns().measured() : model.state_names();
  check_weight(name, weight, count(states), join(states));
  Matrix full(model.states(), model.states());
  set_block(full, 0, 0, symmetrized(weight));
  return full;
}

void add_bounds(std::string_view name, Vector min, Vector max, int size, int short_size,
                double compliance, Settings& settings) {
  if (min.empty() || count(min) == short_size) min.resize(size, -kInfinity);
  if (max.empty() || count(max) == short_size) max.resize(size, kInfinity);
  check_bounds(name, min, max, size);
  for (int i = 0; i < size; ++i) {
    settings.lower.push_back(min[i]);
    settings.upper.push_back(max[i]);
    settings.compliance.push_back(compliance);
    settings.has_rows.push_back(std::isfinite(min[i]) || std::isfinite(max[i]));
  }
}

void add_weights(const Model& model, const MpcOptions& options, Settings& settings) {
  const int m = model.inputs();
  if (options.Q.empty())
    fail("Q is missing: give a weight for each of {}", join(model.state_names()));
  const std::string inputs = join(model.columns().input);
  if (options.R.empty()) fail("R is missing: give a weight for each of {}", inputs);
  const Matrix Q = state_weight("Q", options.Q, model);
  check_weight("R", options.R, m, inputs);
  set_block(settings.weights, 0, 0, symmetrized(options.R));
  set_block(settings.weights, 2 * m, 2 * m, Q);
  if (!options.R_rate.empty()) {
    check_weight("R_rate", options.R_rate, m, inputs);
    set_block(settings.weights, m, m, symmetrized(options.R_rate));
  }
  if (options.Q_terminal.empty()) return;
  if (options.riccati_terminal) fail("give Q_terminal or riccati_terminal, but not both");
  settings.terminal_extra = state_weight("Q_terminal", options.Q_terminal, model) - Q;
}

Vector row_of(const std::string& name, const Output& output, const Model& model) {
  if (output.row.empty() == output.terms.empty()) fail("{} needs either a row or terms", name);
  const Names names = model.lifted_names();
  Vector row = output.row.empty() ? Vector(names.size()) : output.row;
  for (const auto& [term, factor] : output.terms) {
    const auto found = std::find(names.begin(), names.end(), term);
    if (found == names.end())
      fail("{} has the term \"{}\", but the lifted state is {}", name, term, join(names));
    row[found - names.begin()] = factor;
  }
  check_length(name + "'s row", row, model.lifted());
  check_finite(name + "'s row", row);
  return row;
}

void add_outputs(const Model& model, const MpcOptions& options, const std::vector<Output>& outputs,
                 Settings& settings) {
  settings.output_rows = Matrix(count(outputs), model.lifted());
  for (int i = 0; i < count(outputs); ++i) {
    const Output& output = outputs[i];
    const std::string name = fmt::format("output {}", i + 1);
    check_finite(name + "'s target", {&output.target, 1});
    check_range(name + "'s weight", output.weight, 0, 1e300);
    set_block(settings.output_rows, i, 0, as_row(row_of(name, output, model)));
    settings.output_targets.push_back(output.target);
    settings.weights(count(settings.lower), count(settings.lower)) = output.weight;
    add_bounds(name, {output.min}, {output.max}, 1, 1, output.hard ? 0 : 1 / options.soft_weight,
               settings);
  }
}

// The horizon starts where the quickest input acts, and must reach the slowest.
void choose_horizon(const Model& model, const MpcOptions& options, Settings& settings) {
  settings.horizon = options.horizon == 0 ? model.summary().horizon : options.horizon;
  check_range("horizon", settings.horizon, 1, kMaxHorizon);
  const std::vector<int> dead_time = model.dead_time();
  const auto [least, most] =
      std::minmax_element(dead_time.begin(), dead_time.begin() + model.inputs());
  const int lag = *most - *least;
  if (lag >= settings.horizon) {
    settings.warnings.push_back(
        fmt::format("{} acts {} steps later than {}, which a horizon of {} does not reach, so the "
                    "horizon is {}.",
                    model.columns().input[most - dead_time.begin()], lag,
                    model.columns().input[least - dead_time.begin()], settings.horizon,
                    settings.horizon + lag));
    settings.horizon += lag;
  }
  settings.control_horizon =
      options.control_horizon == 0 ? settings.horizon : options.control_horizon;
  check_range("control_horizon", settings.control_horizon, 1, settings.horizon);
}

void add_loop_options(const Model& model, const MpcOptions& options, Settings& settings) {
  constexpr int kMostIterations = 10000;
  settings.sqp_iterations = options.sqp_iterations;
  settings.search_iterations = options.search_iterations.value_or(kSearchIterations);
  settings.searches_on_need = !options.search_iterations;
  check_range("sqp_iterations", settings.sqp_iterations, 1, kMostIterations);
  check_range("search_iterations", settings.search_iterations, 0, kMostIterations);
  settings.adapt = options.adapt;
  settings.shortest_turn = options.shortest_turn;
  if (options.shortest_turn && model.columns().angle.empty()) {
    settings.warnings.emplace_back(
        "shortest_turn does nothing, since the model has no angles. Declare them to the fit.");
  }
  settings.bound_confidence = options.bound_confidence;
  if (options.bound_confidence == 0) return;
  if (!(options.bound_confidence >= 0.5 && options.bound_confidence < 1)) {
    fail("bound_confidence is {}, but must be at least 0.5 and below 1", options.bound_confidence);
  }
  if (expected_error(ModelData::of(model), 1).empty()) {
    fail("bound_confidence needs a model's held-out error, and this one has none");
  }
}

}  // namespace

void check_bounds(std::string_view name, std::span<const double> min, std::span<const double> max,
                  int size) {
  if (count(min) != size) check_length(fmt::format("{}_min", name), min, size);
  if (count(max) != size) check_length(fmt::format("{}_max", name), max, size);
  for (int i = 0; i < size; ++i) {
    if (!(min[i] <= max[i] && min[i] < kInfinity && max[i] > -kInfinity)) {
      fail("entry {1} of {0}_min is {2} and of {0}_max is {3}, which leaves no value between them",
           name, i + 1, min[i], max[i]);
    }
  }
}

Settings check_settings(const Model& model, const MpcOptions& options) {
  const int n = model.states();
  const int m = model.inputs();
  if (m == 0) fail("the model has no inputs, so there is nothing to control with");
  Settings settings;
  choose_horizon(model, options, settings);
  check_range("soft_weight", options.soft_weight, 1e-6, 1e9);
  check_range("disturbance_gain", options.disturbance_gain, 0, 1);
  check_range("max_iterations", options.max_iterations, 0, 1e9);
  check_range("the number of outputs", count(options.outputs), 0, kMaxStates);

  add_bounds("u", options.u_min, options.u_max, m, m, 0, settings);
  settings.has_rows.assign(m, true);  // These rows are the plan.
  add_bounds("du", options.du_min, options.du_max, m, m, 0, settings);
  add_bounds("x", options.x_min, options.x_max, n, model.measured(),
             options.x_hard ? 0 : 1 / options.soft_weight, settings);
  std::vector<Output> outputs = options.outputs;
  if (options.bound_confidence > 0)
    extend(outputs, add_guards(ModelData::of(model), count(outputs), settings));
  const int signals = 2 * m + n + count(outputs);
  settings.weights = Matrix(signals, signals);
  add_weights(model, options, settings);
  add_outputs(model, options, outputs, settings);

  const Vector& trim = model.nominal().u_equilibrium;
  settings.input_reference =
      options.u_reference.empty() ? Vector(trim.begin(), trim.begin() + m) : options.u_reference;
  check_length("u_reference", settings.input_reference, m);
  check_finite("u_reference", settings.input_reference);
  settings.riccati_terminal = options.riccati_terminal;
  settings.offset_free = options.offset_free;
  settings.disturbance_gain = options.disturbance_gain;
  settings.max_iterations = options.max_iterations;
  add_loop_options(model, options, settings);
  if (model.dynamics() == Dynamics::nonlinear) return settings;  // Its lifted modes play no part.
  for (std::string& warning : horizon_warnings(model, settings.horizon)) {
    settings.warnings.push_back(std::move(warning));
  }
  return settings;
}

}  // namespace keedmd::detail
