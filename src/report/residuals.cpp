#include "report/residuals.hpp"

#include <algorithm>
#include <cmath>

#include "base/check.hpp"
#include "base/parallel.hpp"
#include "keedmd/predict.hpp"
#include "linalg/algebra.hpp"
#include "model/coverage.hpp"
#include "model/model_data.hpp"

namespace keedmd::detail {
namespace {

constexpr double kNormalQuantile = 2.576;  // Two-sided, at 99 %.
constexpr int kLags = 40;                  // Beyond any dead time. As many as a chart can show.
constexpr int kSamplesPerLag = 4;          // The usual limit for a sample correlation.
constexpr int kMostResiduals = 200000;     // The band is then 0.006, and more would show nothing.
constexpr double kRoundingShare = 1e-9;    // Of a signal's size.

// One signal, as a stretch for each run. Lags never reach from one stretch into another.
using Stretches = std::vector<Vector>;

// Scales the signal so that `lagged_product` gives correlations. False if it is constant.
bool standardise(Stretches& signal, double samples, double least_deviation) {
  double sum = 0;
  double squares = 0;
  for (const Vector& stretch : signal) {
    for (const double value : stretch) sum += value;
  }
  for (Vector& stretch : signal) {
    for (double& value : stretch) value -= sum / samples;
    squares += dot(stretch, stretch);
  }
  if (!std::isfinite(squares) || std::sqrt(squares / samples) <= least_deviation) return false;
  for (Vector& stretch : signal) {
    for (double& value : stretch) value /= std::sqrt(squares);
  }
  return true;
}

// Σ a(t) b(t − lag)
double lagged_product(const Stretches& a, const Stretches& b, int lag) {
  if (lag < 0) return lagged_product(b, a, -lag);
  double sum = 0;
  for (int r = 0; r < count(a); ++r) {
    if (count(a[r]) > lag)
      sum += dot(Values(a[r]).subspan(lag), Values(b[r]).first(count(b[r]) - lag));
  }
  return sum;
}

Vector correlate(const Stretches& a, const Stretches& b, int first_lag, int last_lag) {
  Vector values;
  for (int lag = first_lag; lag <= last_lag; ++lag) values.push_back(lagged_product(a, b, lag));
  return values;
}

// Bartlett's formula: N times the variance of the correlation between two independent signals, from
// their autocorrelations at lags 1, 2, …. The triangular window keeps it from turning negative.
double variance_factor(const Vector& a, const Vector& b) {
  double sum = 1;
  for (int k = 0; k < count(a); ++k) sum += 2 * (1 - (k + 1.0) / (count(a) + 1)) * a[k] * b[k];
  return sum;
}

// The one-step errors, beside the inputs at the times of the samples that were predicted.
struct OneStep {
  std::vector<Stretches> errors;
  std::vector<Stretches> inputs;
  int samples = 0;
  int longest = 0;
};

OneStep one_step_errors(const Model& model, const Runs& all) {
  Runs runs;
  int left = kMostResiduals;
  for (const Run& run : all) {
    const int steps = std::min(left, run.samples() - 1 - model.warm_up());
    if (steps <= 0) continue;
    runs.push_back(slice(run, 0, model.warm_up() + 1 + steps));
    left -= steps;
  }
  const Stretches none(runs.size());
  OneStep result{std::vector(model.measured(), none), std::vector(runs.front().u.cols(), none)};
  for (const Rollout& step : predict(model, logs_of(model, runs), {1, 1, true}).rollouts) {
    const Run& run = runs[step.episode];
    for (int i = 0; i < model.measured(); ++i)
      result.errors[i][step.episode].push_back(run.x(step.start + 1, i) - step.states(0, i));
    for (int j = 0; j < run.u.cols(); ++j)
      result.inputs[j][step.episode].push_back(run.u(step.start + 1, j));
    result.longest = std::max(result.longest, count(result.errors[0][step.episode]));
    ++result.samples;
  }
  return result;
}

Vector sizes(const Runs& runs, Matrix Run::*field) {
  const Spread spread = spread_of(runs, field);
  Vector size;
  for (int i = 0; i < count(spread.most); ++i)
    size.push_back(std::max(spread.most[i], -spread.least[i]));
  return size;
}

}  // namespace

std::vector<Residual> analyse_residuals(const Model& model, const Runs& runs) {
  OneStep data = one_step_errors(model, runs);
  int lags = kLags;
  for (const int dead_time : model.dead_time()) lags = std::max(lags, kLags + dead_time);
  lags = std::min({lags, data.samples / kSamplesPerLag, data.longest - 1});
  const double white_band = kNormalQuantile / std::sqrt(data.samples);

  const Vector input_size = sizes(runs, &Run::u);
  std::vector<Vector> input_autocorrelation(data.inputs.size());  // Empty for a constant input.
  for (int j = 0; j < count(data.inputs); ++j) {
    if (standardise(data.inputs[j], data.samples, kRoundingShare * input_size[j]))
      input_autocorrelation[j] = correlate(data.inputs[j], data.inputs[j], 1, lags);
  }

  const Vector size = sizes(runs, &Run::x);
  const Names names = acting_names(model.columns());
  std::vector<Residual> residuals(model.measured());
  parallel_for(model.measured(), [&](int i) {
    Stretches& error = data.errors[i];
    residuals[i].rms = std::sqrt(lagged_product(error, error, 0) / data.samples);
    if (lags < 1 || !standardise(error, data.samples, kRoundingShare * size[i])) return;
    const Vector own = correlate(error, error, 1, lags);
    residuals[i].correlations.push_back({"itself", 1, own, white_band});
    for (int j = 0; j < count(names); ++j) {
      if (input_autocorrelation[j].empty()) continue;
      residuals[i].correlations.push_back(
          {names[j], -lags, correlate(error, data.inputs[j], -lags, lags),
           white_band * std::sqrt(variance_factor(own, input_autocorrelation[j]))});
    }
  });
  return residuals;
}

}  // namespace keedmd::detail
