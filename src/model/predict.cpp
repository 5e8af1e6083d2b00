#include "keedmd/predict.hpp"

#include <algorithm>
#include <cmath>

#include "base/check.hpp"
#include "linalg/algebra.hpp"
#include "model/coverage.hpp"
#include "model/rollout.hpp"

namespace keedmd {

using namespace detail;

namespace {

void warn_outside_range(const Model& model, const Runs& runs, Names& warnings) {
  for (int i = 0; i < model.measured(); ++i) {
    double outside = 0;
    for (const Run& run : runs) {
      for (int k = 0; k < run.samples(); ++k)
        outside += outside_range(model, i, run.x(k, i)) ? 1 : 0;
    }
    const double share = outside / static_cast<double>(total_samples(runs));
    if (share < 0.005) continue;
    warnings.push_back(
        range_warning(model, i, fmt::format("in {:.1f} % of these samples", 100 * share)));
  }
}

}  // namespace

Prediction predict(const Model& model, const Logs& logs, const PredictOptions& options) {
  const ModelData& data = ModelData::of(model);
  const int horizon = options.horizon == 0 ? data.summary.horizon : options.horizon;
  check_range("horizon", horizon, 1, 1e8);
  check_range("stride", options.stride, 1, 1e8);
  check_range("relift", options.relift, 0, 1e8);

  Prediction result{.horizon = horizon, .notes = logs.notes};
  const Vector& origin = data.nominal.x_equilibrium;
  const auto prepare = [&](bool causal) {
    const Resampled even = resample_for(model, logs, causal);
    if (!causal) {
      result.notes.insert(result.notes.end(), even.notes.begin(), even.notes.end());
      result.warnings = even.warnings;
      warn_outside_range(model, even.runs, result.warnings);
    }
    return embed(even.runs, data.embedding, data.dt, origin, data.nominal.u_equilibrium,
                 model.warm_up());
  };
  const Runs truth = prepare(false);
  const std::vector<Span> spans = windows(truth, horizon, options.stride);
  if (spans.empty()) {
    int longest = 0;
    for (const Run& run : truth) longest = std::max(longest, run.samples() - 1);
    fail("no rollout of {} steps fits: the longest stretch without a gap allows {} steps of {} s",
         horizon, longest, data.dt);
  }
  result.windows = count(spans);

  RolloutVisitor keep;
  if (options.keep_rollouts) {
    for (const Span& span : spans) {
      const Run& run = truth[span.run];
      result.rollouts.push_back(
          {run.episode, run.first + span.start, Matrix(horizon, model.measured())});
    }
    keep = [&](int first, int step, const Matrix& z) {
      for (int w = 0; w < z.rows(); ++w) {
        Matrix& states = result.rollouts[first + w].states;
        for (int i = 0; i < states.cols(); ++i) states(step - 1, i) = origin[i] + z(w, i);
      }
    };
  }
  result.rmse_by_step = squared_errors(data, prepare(true), truth, spans, options.relift, keep);
  result.rmse = rmse_of(result.rmse_by_step, result.windows);
  for (double& value : result.rmse_by_step.values()) value = std::sqrt(value / result.windows);
  for (int i = 0; i < model.measured(); ++i) {
    if (result.rmse[i] <= 10 * (data.range(1, i) - data.range(0, i))) continue;
    result.warnings.emplace_back(
        "The rollouts diverge. Over a long horizon they must if the plant is unstable; if it is "
        "not, lift the state again as they go (--relift).");
    break;
  }
  return result;
}

}  // namespace keedmd
