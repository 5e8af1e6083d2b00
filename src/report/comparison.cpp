#include "report/comparison.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/check.hpp"
#include "linalg/algebra.hpp"
#include "linalg/decompose.hpp"
#include "model/coverage.hpp"
#include "model/model_data.hpp"

namespace keedmd::detail {
namespace {

constexpr int kMostKeptSteps = 400000;  // For the percentiles, which settle long before that.
// What keeps the page small, and its charts legible.
constexpr int kMostTraces = 6;
constexpr int kMostTracePoints = 1200;
constexpr int kMostTraceRollouts = 31;
constexpr double kLikeness = 0.1;  // Errors within this share of each other count as the same.

double relative(Values errors, const Vector& spread) {
  double sum = 0;
  for (int i = 0; i < count(spread); ++i)
    sum += std::pow(errors[i] / (spread[i] > 0 ? spread[i] : 1), 2);
  return std::isnan(sum) ? kInfinity : std::sqrt(sum / count(spread));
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

// `predicted` matches the run row for row, and `ends` marks where its rollouts end.
Trace thinned_trace(const Logs& logs, const Run& run, double dt, const Matrix& predicted,
                    const std::vector<bool>& ends) {
  const std::string& label = logs.episodes[run.episode].label;
  Trace trace;
  trace.label = fmt::format("episode {}", label.empty() ? std::to_string(run.episode) : label);
  if (run.first > 0) trace.label += fmt::format(", from {:.6g} s", run.first * dt);
  std::vector<int> rows;
  for (int k = 0; k < run.samples(); ++k) {
    if (k % (1 + run.samples() / kMostTracePoints) != 0 && !ends[k]) continue;
    if (ends[k]) trace.ends.push_back(count(rows));
    rows.push_back(k);
    trace.time.push_back((run.first + k) * dt);
  }
  trace.logged = picked_rows(run.x, rows);
  trace.predicted = picked_rows(predicted, rows);
  return trace;
}

// Rollouts laid end to end over the start of a run.
Trace trace_of(const Model& model, const Logs& logs, const Run& run, int horizon) {
  const Run part =
      slice(run, 0,
            static_cast<int>(std::min<std::int64_t>(
                run.samples(), std::int64_t{kMostTraceRollouts} * horizon + model.warm_up() + 1)));
  Matrix predicted = kNaN * part.x;
  std::vector<bool> ends(part.samples());
  const bool on_stride =
      (model.warm_up() + horizon - 1) / horizon * horizon + horizon < part.samples();
  const Prediction prediction = predict(model, logs_of(model, {part}),
                                        {horizon, on_stride ? horizon : model.warm_up(), true});
  for (const Rollout& window : prediction.rollouts) {
    set_block(predicted, window.start + 1, 0, window.states);
    ends[window.start + horizon] = true;
  }
  return thinned_trace(logs, part, model.dt(), predicted, ends);
}

FreeRun free_run_of(const Model& model, const Logs& logs, const Runs& runs, const Vector& spread) {
  // As `predict` by default, unless that would leave less than half of the longest run.
  PredictOptions options{.keep_rollouts = true, .free_run = true};
  const int longest = longest_run(runs);
  if (longest < 2 * options.skip) options.skip = model.warm_up() + 1;

  const Prediction own = predict(model, logs, options);
  // A mode that grows e-fold within the run.
  const bool unstable = spectral_abscissa(model.nominal().A) * model.dt() * longest > 1;
  FreeRun result{
      options.skip, unstable, {{"this model", own.rmse, relative(own.rmse, spread), {}}}, {}};
  if (const Matrix& dmdc = ModelData::of(model).dmdc; !dmdc.empty()) {
    const Vector rmse =
        predict(linear_like(model, dmdc), logs, {.free_run = true, .skip = options.skip}).rmse;
    result.curves.push_back({"DMDc", rmse, relative(rmse, spread), {}});
  }
  for (int r = 0; r < std::min(count(own.rollouts), kMostTraces); ++r) {
    const auto [run, row] = locate(runs, own.rollouts[r]);
    Matrix predicted = kNaN * run->x;
    set_block(predicted, row + 1, 0, own.rollouts[r].states);
    result.traces.push_back(
        thinned_trace(logs, *run, model.dt(), predicted, std::vector<bool>(run->samples())));
  }
  return result;
}

}  // namespace

Comparison compare(const Model& model, const Logs& logs, int horizon) {
  const ModelData& data = ModelData::of(model);
  const Prediction all = predict(model, logs, {horizon, 1});
  const Runs runs = resample_for(model, logs).runs;
  const Spread logged = spread_of(runs, &Run::x);
  const Vector& spread = logged.deviation;
  Comparison result{all.horizon,
                    all.windows,
                    {},
                    {},
                    {},
                    stacked({as_row(logged.least), as_row(logged.most)}),
                    {},
                    all.warnings,
                    free_run_of(model, logs, runs, spread),
                    analyse_residuals(model, runs)};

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
  Matrix padded(data.embedding.size(), data.embedding.size() + data.embedding.inputs);
  set_block(padded, 0, 0, column_range(plain, 0, model.states()));
  set_block(padded, 0, padded.rows(), column_range(plain, model.states(), data.embedding.inputs));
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
    const Prediction rollout = predict(
        model, logs_of(model, {run}), {.keep_rollouts = true, .free_run = true, .skip = start + 1});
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
  // A linear model with hidden states cannot be "better than a linear one".
  const bool hidden =
      model.dynamics() == Dynamics::linear && ModelData::of(model).embedding.hidden > 0;
  const std::string baseline =
      fmt::format("a {}linear one ({})", hidden ? "plain " : "", linear.name);
  const std::string span =
      fmt::format("over {} steps ({:.3g} s)", comparison.horizon, comparison.horizon * model.dt());
  if (!(own.overall < comparison.curves.back().overall)) {
    return fmt::format(
        "This model is of no use {}: always predicting the equilibrium does as well.", span);
  }
  if (ratio > 1 + kLikeness) {
    return fmt::format("This model is worse than {}: its error {} is {:.2g} times as large.",
                       baseline, span, ratio);
  }
  if (ratio > 1 - kLikeness) {
    return fmt::format("This model is no better than {}: their errors {} are within {:.0f} %.",
                       baseline, span, 100 * kLikeness);
  }
  return fmt::format("This model is better than {}: its error {} is {:.0f} % lower.", baseline,
                     span, std::min(99.0, 100 * (1 - ratio)));
}

}  // namespace keedmd::detail
