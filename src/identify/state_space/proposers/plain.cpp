#include "identify/state_space/proposers/plain.hpp"

#include <algorithm>
#include <cmath>

#include "identify/state_space/lags.hpp"
#include "identify/state_space/likelihood/refine.hpp"
#include "linalg/decompose.hpp"
#include "linalg/linear_systems.hpp"
#include "model/stepper.hpp"

namespace keedmd::detail {
namespace {

// Rows of causes, which start with 1, and of the changes that they are to explain.
struct StepRegression {
  std::vector<Factors> causes;
  Matrix values;
  Matrix changes;
};

// The nominal model's change of each output in a step, or of its velocity, on [1, states, inputs].
Matrix nominal_changes(const StateSpace& model, const Records& records,
                       const PlainOptions& options) {
  const int p = model.outputs;
  const int n = model.states;
  Matrix result(p, 1 + n + records.inputs());
  if (options.nominal.empty()) return result;
  Vector gain(records.gain.begin(), records.gain.begin() + p);
  Vector centre(records.centre.begin(), records.centre.begin() + p);
  for (int i = 0; i < model.velocities; ++i)
    gain.push_back(options.dt * records.gain[i] / model.sums[i].factor);
  centre.resize(n);
  const Matrix change = options.second_order
                            ? options.dt * row_range(options.nominal, p, p)
                            : discretize(options.nominal, options.dt) -
                                  row_range(Matrix::identity(options.nominal.cols()), 0, p);
  const Matrix rows = scaled(Values(gain).last(p), change, {});
  set_block(result, 0, 0,
            transpose(as_row(times(rows, joined(centre, Values(records.centre).subspan(p))))));
  set_block(result, 0, 1,
            scaled({}, rows, reciprocal(joined(gain, Values(records.gain).subspan(p)))));
  return result;
}

StepRegression first_order(StateSpace& model, const Runs& runs, const PlainOptions& options) {
  const int p = model.outputs;
  const int m = count(options.dead_time);
  std::vector<Span> samples = samples_with_past(runs, 1, tuning::kFinalSamples);
  const Matrix rows =
      lag_rows(runs, samples, lag_range(&Run::x, p, 1, 2) + lag_range(&Run::u, m, 1, 2));
  StepRegression regression{
      {}, rows, lag_rows(runs, samples, lag_range(&Run::x, p, 0, 1)) - column_range(rows, 0, p)};
  for (int i = 0; i < p; ++i) regression.causes.push_back({{Variable::state, i}});
  for (int j = 0; j < m; ++j) regression.causes.push_back({model.tap({j, options.dead_time[j]})});
  return regression;
}

// The scheme of Verlet (1967): the second difference of the positions is the acceleration at the
// middle sample, under the mean of the inputs before and after it. Both sides of the regression
// pass through one low-pass filter, which removes most of the noise and biases nothing.
StepRegression second_order(StateSpace& model, const Runs& runs, const PlainOptions& options) {
  const int p = model.outputs;
  const int m = count(options.dead_time);
  const Vector window = longest_run(runs) > 10 ? Vector{1, 2, 3, 2, 1} : Vector{1};
  const std::vector<Span> samples =
      samples_with_past(runs, 1 + count(window), tuning::kFinalSamples);
  const auto smoothed = [&](Matrix Run::*signal, int columns, int lag) {
    Matrix sum(count(samples), columns);
    double total = 0;
    for (const double weight : window) {
      sum += weight * lag_rows(runs, samples, lag_range(signal, columns, lag, lag + 1));
      total += weight;
      ++lag;
    }
    return (1 / total) * sum;
  };
  const Matrix now = smoothed(&Run::x, p, 1);
  const Matrix last_change = now - smoothed(&Run::x, p, 2);
  Vector per_step;
  model.velocities = p;
  model.states = 2 * p;
  model.family = "second order";
  for (int i = 0; i < p; ++i) {
    const double largest = max_abs(column_range(last_change, i, 1)) + tuning::kFinestNoise;
    model.sums.push_back({i, p + i, largest});
    model.add_term(i, {{Variable::state, i}}, 1, Parameter::fixed);
    per_step.push_back(1 / largest);
  }
  StepRegression regression{{},
                            side_by_side(side_by_side(now, scaled({}, last_change, per_step)),
                                         0.5 * (smoothed(&Run::u, m, 1) + smoothed(&Run::u, m, 2))),
                            scaled({}, smoothed(&Run::x, p, 0) - now - last_change, per_step)};
  for (int i = 0; i < 2 * p; ++i) regression.causes.push_back({{Variable::state, i}});
  for (int j = 0; j < m; ++j)
    regression.causes.push_back({model.tap({j, options.dead_time[j], true})});
  return regression;
}

// A position gains half of what its velocity does in the same step, as in the trapezoidal rule. So
// the terms and the noise of the velocity's row serve both, and they leave `known` and `changes`.
void tie_positions(StateSpace& model, int velocities, StepRegression& regression, Matrix& known) {
  for (int i = 0; i < velocities; ++i) {
    const int v = model.outputs - velocities + i;
    const Matrix speeds = centred(2.0 * column_range(regression.values, v, 1) +
                                  column_range(regression.changes, v, 1));
    const double half_step =
        dot(speeds.values(), column(regression.changes, i)) / dot(speeds.values(), speeds.values());
    if (!std::isfinite(half_step)) continue;
    model.sums.push_back({i, v, half_step});
    const bool nominal = max_abs(row_range(known, i, 1)) > 0;
    set_block(known, i, 0, row_range(known, i, 1) - half_step * row_range(known, v, 1));
    known(i, 1 + v) += nominal ? -half_step : half_step;
    set_block(regression.changes, 0, i,
              column_range(regression.changes, i, 1) -
                  half_step * (column_range(regression.values, v, 1) +
                               column_range(regression.changes, v, 1)));
  }
}

}  // namespace

StateSpace plain_model(const Records& records, const PlainOptions& options) {
  const int p = records.outputs();
  const Runs runs = acting_runs(records.runs, options.dead_time, options.feedthrough);
  StateSpace model{.outputs = p, .states = p};
  StepRegression regression =
      options.second_order ? second_order(model, runs, options) : first_order(model, runs, options);
  const int samples = regression.values.rows();
  regression.causes.insert(regression.causes.begin(), Factors());
  const Matrix values = side_by_side(Matrix(samples, 1, Vector(samples, 1.0)), regression.values);
  Matrix known = nominal_changes(model, records, options);
  tie_positions(model, options.velocities, regression, known);
  const Matrix rest = regression.changes - times_transposed(values, known);
  const Matrix fitted =
      solve_ridge(transposed_times(values, values), transposed_times(values, rest), 0);
  const Matrix residuals = rest - values * fitted;

  Vector noise;
  for (int i = 0; i < p; ++i) {
    const int row = model.velocities + i;
    model.add_term(row, {{Variable::state, row}}, 1, Parameter::fixed);
    for (int c = 0; c < values.cols(); ++c) {
      if (known(i, c) != 0)
        model.add_term(row, regression.causes[c], known(i, c), Parameter::fixed);
      model.add_term(row, regression.causes[c], fitted(c, i), Parameter::optional);
    }
    const Vector residual = column(residuals, i);
    const double size = std::sqrt(dot(residual, residual) / samples) + tuning::kFinestNoise;
    model.add_shock(row, size);
    noise.push_back(tuning::kFirstNoiseShare * size *
                    (options.second_order ? model.sums[i].factor : 1));
  }
  add_sensors(model, records, noise, options.feedthrough);
  return model;
}

StateSpace with_loads(StateSpace model, const Records& records) {
  const std::vector<Parameter> before = model.parameters;
  for (const Parameter& shock : before) {
    if (shock.role != Parameter::shock) continue;
    // The shock itself may have sunk to nothing, so the one-step error sets the first size.
    const int output = shock.row % model.outputs;
    const double error = std::sqrt(model.innovation(output, output)) /
                         (model.velocities > 0 ? model.sums[output].factor : 1);
    const Variable load =
        model.add_load(std::pow(tuning::kFirstNoiseShare, 2) * error, records.samples());
    model.add_term(shock.row, {load}, 1, Parameter::fixed);
    for (const Parameter& p : before) {
      if (p.role == Parameter::loading && p.column == shock.column)
        model.add_term(p.row, {load}, p.value, Parameter::fixed);
    }
  }
  refine(model, records);
  for (int row = model.states - 1, first = model.states - model.loads; row >= first; --row) {
    StateSpace fewer = model;
    std::erase_if(fewer.parameters, [&](const Parameter& p) {
      return p.role == Parameter::term && p.row != row &&
             contains(p.factors, Variable{Variable::state, row});
    });
    fewer.tidy();
    refine(fewer, records, {.iterations = 0});
    if (fewer.score < model.score) model = std::move(fewer);
  }
  return model;
}

}  // namespace keedmd::detail
