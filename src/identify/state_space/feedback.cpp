#include "identify/state_space/feedback.hpp"

#include <algorithm>
#include <cmath>

#include "base/lists.hpp"
#include "base/parallel.hpp"
#include "identify/state_space/lags.hpp"
#include "identify/state_space/tuning.hpp"
#include "linalg/algebra.hpp"
#include "linalg/decompose.hpp"

namespace keedmd::detail {
namespace {

// The logarithm of the least mean absolute error of the last lag, given the others. It is found by
// reweighted least squares, which has come near enough after a few rounds.
double log_absolute_error(const Runs& runs, const std::vector<Span>& samples,
                          const std::vector<Lag>& lags) {
  constexpr int kRounds = 8;
  const Matrix rows = side_by_side(Matrix(count(samples), 1, Vector(samples.size(), 1.0)),
                                   centred(lag_rows(runs, samples, lags)));
  const int causes = rows.cols() - 1;
  const double floor = tuning::kFinestNoise * max_abs(column_range(rows, causes, 1)) + 1e-300;
  Vector weights(samples.size(), 1.0);
  double mean = 0;
  for (int round = 0; round < kRounds; ++round) {
    Matrix gram(rows.cols(), rows.cols());
    add_gram(scaled(weights, rows, {}), gram);
    const Matrix fitted =
        solve_ridge(block(gram, 0, 0, causes, causes), block(gram, 0, causes, causes, 1), 1e-12);
    weights = times(rows, joined(fitted.values(), Vector{-1}));
    mean = floor;
    for (const double error : weights) mean += std::abs(error) / count(weights);
    for (double& value : weights) value = std::sqrt(mean / (std::abs(value) + 0.01 * mean));
  }
  return std::log(mean);
}

// What `news` adds to predicting each of the targets, given `known` and the targets before it.
double information(const Runs& runs, const std::vector<Span>& samples,
                   const std::vector<Lag>& known, const std::vector<Lag>& news,
                   const std::vector<Lag>& targets) {
  Vector errors(2 * targets.size());
  parallel_for(count(errors), [&](int job) {
    const std::vector<Lag> own(targets.begin(), targets.begin() + job / 2 + 1);
    errors[job] = log_absolute_error(runs, samples, (job % 2 == 0 ? known : known + news) + own);
  });
  double sum = 0;
  for (int job = 0; job < count(errors); job += 2) sum += errors[job] - errors[job + 1];
  // Beyond this the errors are rounding, and the two directions would differ by their floors alone.
  return std::min(sum, -std::log(tuning::kAmpleAccuracy) * count(targets));
}

// Puts in the place of the references each control's forecast from the long past of the inputs. A
// resonant output remembers that past too, and would seem to help predict a band-limited signal.
void add_forecasts(Runs& runs, const std::vector<Span>& samples, int controls) {
  const int inputs = runs.front().u.cols();
  const int values =
      std::min(tuning::kMostLaggedValues, count(samples) / tuning::kSamplesPerLaggedValue);
  const Matrix past =
      centred(lag_rows(runs, samples, lag_range(&Run::u, inputs, 1, 2 + values / inputs)));
  Matrix gram(past.cols(), past.cols());
  add_gram(past, gram);
  const Matrix now = lag_rows(runs, samples, lag_range(&Run::u, controls, 0, 1));
  const Matrix forecasts = past * solve_ridge(gram, transposed_times(past, now), 1e-12);
  for (Run& run : runs) run.reference = Matrix(run.samples(), controls);
  for (int k = 0; k < count(samples); ++k)
    set_block(runs[samples[k].run].reference, samples[k].start, 0, row_range(forecasts, k, 1));
}

}  // namespace

bool shows_feedback(Runs runs, int controls) {
  const int outputs = runs.front().x.cols();
  const int depth = arx_depth(runs);
  const std::vector<Span> samples = samples_with_past(runs, 2 * depth, tuning::kSearchSamples / 2);
  if (controls == 0 || samples.empty()) return false;
  std::vector<Lag> inputs = lag_range(&Run::u, runs.front().u.cols(), 0, 1 + 2 * depth);
  const std::vector<Lag> commands(inputs.begin(), inputs.begin() + controls);
  inputs.erase(inputs.begin(), inputs.begin() + controls);
  add_forecasts(runs, samples, controls);
  extend(inputs, lag_range(&Run::reference, controls, 0, 1));
  const std::vector<Lag> past = lag_range(&Run::x, outputs, 1, 1 + depth);
  const std::vector<Lag> present = lag_range(&Run::x, outputs, 0, 1);
  const double answered = information(runs, samples, inputs, past + present, commands);
  const double chance = 2.0 * controls * count(past + present) / count(samples);
  if (!(answered > tuning::kArxEvidence + chance)) return false;
  const double direct = information(runs, samples, inputs + past, commands, present);
  return answered - direct > tuning::kArxEvidence + chance;
}

Matrix find_feedthrough(const Runs& runs, const std::vector<int>& dead_time, int first) {
  const int outputs = runs.front().x.cols();
  const int inputs = runs.front().u.cols();
  const int depth = arx_depth(runs);
  const std::vector<Span> samples = samples_with_past(runs, depth, tuning::kSearchSamples);
  const std::vector<Lag> past =
      lag_range(&Run::u, inputs, 1, 1 + depth) + lag_range(&Run::x, outputs, 1, 1 + depth);
  std::vector<Lag> prompt;
  for (int j = first; j < inputs; ++j) {
    if (dead_time[j] == 0) prompt.push_back({&Run::u, j, 0});
  }
  const int size = count(prompt);
  if (size == 0) return {};
  const Matrix news = partial_covariance(
      lag_rows(runs, samples, past + prompt + lag_range(&Run::x, outputs, 0, 1)), count(past));
  const Matrix precision = solve_ridge(block(news, 0, 0, size, size), Matrix::identity(size), 0);
  const Matrix fitted = precision * block(news, 0, size, size, outputs);
  Matrix gain(outputs, inputs);
  for (int j = 0; j < size; ++j) {
    for (int i = 0; i < outputs; ++i) {
      const double share = std::pow(fitted(j, i), 2) / (precision(j, j) * news(size + i, size + i));
      if (share > 2 * (tuning::kArxEvidence + chance_gain(count(samples))))
        gain(i, prompt[j].column) = fitted(j, i);
    }
  }
  return max_abs(gain) > 0 ? gain : Matrix();
}

}  // namespace keedmd::detail
