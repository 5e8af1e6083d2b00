#include "report/comparison.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/check.hpp"
#include "linalg/algebra.hpp"
#include "model/coverage.hpp"
#include "model/model_data.hpp"

namespace keedmd::detail {
namespace {

constexpr int kMostKeptSteps = 400000;
constexpr int kMostTraces = 6;
constexpr int kMostTracePoints = 1200;

double relative(Values errors, const Vector& spread) {
  double sum = 0;
  for (int i = 0; i < count(spread); ++i)
    sum += std::pow(errors[i] / (spread[i] > 0 ? spread[i] : 1), 2);
  return std::isnan(sum) ? kInfinity : std::sqrt(sum / count(spread));
}

Logs logs_of(const Columns& columns, const Run& run) {
  return {columns, {{.states = run.x, .inputs = run.u}}};
}

// A run, and the row in it, of an episode's sample.
std::pair<const Run*, int> locate(const Runs& runs, const Rollout& window) {
  const auto after = std::partition_point(runs.begin(), runs.end(), [&](const Run& run) {
    return std::pair(run.episode, run.first) <= std::pair(window.episode, window.start);
  });
  return {&*(after - 1), window.start - (after - 1)->first};
}

void add_spread(const Runs& runs, const Prediction& prediction, const Vector& spread,
                Comparison& result) {
  std::vector<Vector> errors(prediction.horizon);
  for (const Rollout& window : prediction.rollouts) {
    const auto [run, row] = locate(runs, window);
    const Matrix error = window.states - row_range(run->x, row + 1, prediction.horizon);
    for (int k = 0; k < error.rows(); ++k) errors[k].push_back(relative(error.row(k), spread));
  }
  for (const Vector& step : errors) {
    result.low.push_back(quantile(step, 0.1));
    result.high.push_back(quantile(step, 0.9));
  }
}

// The start of a run: up to some thirty rollouts, which is as many as the eye can tell apart.
Trace trace_of(const Model& model, const Logs& logs, const Run& run, int horizon) {
  const Run part = slice(run, 0,
                         static_cast<int>(std::min<std::int64_t>(
                             run.samples(), 31LL * horizon + model.warm_up() + 1)));
  Matrix predicted = kNaN * part.x;
  std::vector<bool> ends(part.samples());
  const bool on_stride =
      (model.warm_up() + horizon - 1) / horizon * horizon + horizon < part.samples();
  const Prediction prediction = predict(model, logs_of(logs.columns, part),
                                        {horizon, on_stride ? horizon : model.warm_up(), true});
  for (const Rollout& window : prediction.rollouts) {
    set_block(predicted, window.start + 1, 0, window.states);
    ends[window.start + horizon] = true;
  }
  const std::string& label = logs.episodes[run.episode].label;
  Trace trace{fmt::format("episode {}", label.empty() ? std::to_string(run.episode) : label),
              {},
              {},
              {},
              {}};
  std::vector<int> rows;
  for (int k = 0; k < part.samples(); ++k) {
    if (k % (1 + part.samples() / kMostTracePoints) != 0 && !ends[k]) continue;
    if (ends[k]) trace.ends.push_back(count(rows));
    rows.push_back(k);
    trace.time.push_back((run.first + k) * model.dt());
  }
  trace.logged = picked_rows(part.x, rows);
  trace.predicted = picked_rows(predicted, rows);
  return trace;
}

}  // namespace

Comparison compare(const Model& model, const Logs& logs, int horizon) {
  const ModelData& data = ModelData::of(model);
  const Prediction all = predict(model, logs, {horizon, 1});
  const Runs runs = resample_for(model, logs).runs;
  const Spread logged = spread_of(runs, &Run::x);
  const Vector& spread = logged.deviation;
  Comparison result{all.horizon, all.windows, {},
                    {},          {},          stacked({as_row(logged.least), as_row(logged.most)}),
                    {},          all.warnings};

  const auto add = [&](const char* name, const Prediction& prediction) {
    ErrorCurve curve{name, prediction.rmse, relative(prediction.rmse, spread), {}};
    for (int k = 0; k < all.horizon; ++k)
      curve.by_step.push_back(relative(prediction.rmse_by_step.row(k), spread));
    result.curves.push_back(std::move(curve));
  };
  add("this model", all);
  if (!data.dmdc.empty()) add("DMDc", predict(linear_like(model, data.dmdc), logs, {all.horizon}));
  // Padded to the model's delays, so that it is judged on the same windows.
  const Matrix plain = nominal_model(data.nominal, data.dt, data.columns).transition;
  Matrix padded(data.embedding.size(), data.embedding.size() + model.inputs());
  set_block(padded, 0, 0, column_range(plain, 0, model.states()));
  set_block(padded, 0, padded.rows(), column_range(plain, model.states(), model.inputs()));
  add("nominal", predict(linear_like(model, padded), logs, {all.horizon}));
  add("zero predictor", predict(equilibrium_predictor(model), logs, {all.horizon}));

  const auto stride =
      static_cast<int>(1 + std::int64_t{all.windows} * all.horizon / kMostKeptSteps);
  add_spread(runs, predict(model, logs, {all.horizon, std::min(stride, all.horizon), true}), spread,
             result);
  for (int r = 0; r < count(runs) && count(result.traces) < kMostTraces; ++r) {
    if (runs[r].samples() > all.horizon + model.warm_up())
      result.traces.push_back(trace_of(model, logs, runs[r], all.horizon));
  }
  return result;
}

double overall_error(const Model& model, const Logs& logs, int horizon) {
  const Vector rmse = predict(model, logs, {horizon}).rmse;
  return relative(rmse, spread_of(resample_for(model, logs).runs, &Run::x).deviation);
}

std::vector<Matrix> free_runs(const Model& model, const Logs& logs) {
  std::vector<std::vector<Matrix>> parts(logs.episodes.size());
  std::vector<int> samples(parts.size());
  const int start = model.warm_up();
  for (const Run& run : resample_for(model, logs).runs) {
    const int gap = run.first - std::exchange(samples[run.episode], run.first + run.samples());
    parts[run.episode].push_back(kNaN * Matrix(gap, model.measured()));
    Matrix& states = parts[run.episode].emplace_back(run.x);
    if (run.samples() <= start + 1) continue;
    const Prediction rollout =
        predict(model, logs_of(logs.columns, run), {run.samples() - 1 - start, 1, true});
    set_block(states, start + 1, 0, rollout.rollouts.front().states);
  }
  std::vector<Matrix> result;
  for (int e = 0; e < count(parts); ++e) {
    const Episode& episode = logs.episodes[e];
    const int rest = episode.time.empty() ? episode.states.rows() - samples[e] : 0;
    parts[e].push_back(kNaN * Matrix(rest, model.measured()));
    result.push_back(stacked(parts[e]));
  }
  return result;
}

std::string verdict(const Model& model, const Comparison& comparison) {
  const ErrorCurve& own = comparison.curves[0];
  const ErrorCurve& linear = comparison.curves[1];
  const double ratio = (own.overall + 1e-9) / (linear.overall + 1e-9);
  const std::string span =
      fmt::format("over {} steps ({:.3g} s)", comparison.horizon, comparison.horizon * model.dt());
  if (!(own.overall < comparison.curves.back().overall)) {
    return fmt::format(
        "This model is of no use {}: always predicting the equilibrium does as well.", span);
  }
  if (ratio > 1.1) {
    return fmt::format(
        "This model is worse than a linear one ({}): its error {} is {:.2g} times as large.",
        linear.name, span, ratio);
  }
  if (ratio > 0.9) {
    return fmt::format(
        "This model is no better than a linear one ({}): their errors {} are within 10 %.",
        linear.name, span);
  }
  return fmt::format("This model is better than a linear one ({}): its error {} is {:.0f} % lower.",
                     linear.name, span, std::min(99.0, 100 * (1 - ratio)));
}

}  // namespace keedmd::detail
