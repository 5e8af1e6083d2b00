#include "identify/selection/trial.hpp"

#include <algorithm>
#include <cmath>

#include "base/check.hpp"

#include "identify/selection/candidates.hpp"

namespace keedmd::detail {
namespace {

constexpr double kFewWindows = 1300;
constexpr double kNegligible = 1e-3;  // No controller gains from errors below this.

Trial scored(const TrainingSet& set, const Candidate& candidate, ModelData model,
             const std::vector<Errors>& folds) {
  const std::string name = candidate.describe(state_names(set.model_template.columns));
  Trial trial{candidate, std::move(model), score_of(name, folds, set.spread), {}};
  trial.windows = folds.front().windows;
  for (const Errors& fold : folds)
    trial.fold_errors.push_back(score_of("", {fold}, set.spread).error + kNegligible);
  return trial;
}

}  // namespace

Trial make_trial(const TrainingSet& set, const Candidate& candidate, ModelData model,
                 const std::vector<Errors>& folds) {
  Trial trial = scored(set, candidate, std::move(model), folds);
  if (set.fit_horizon < set.horizon) {
    const Errors whole = held_out_errors(trial.model, set.splits.front().held_out, set.horizon);
    trial.long_error = score_of("", {whole}, set.spread).error + kNegligible;
  }
  return trial;
}

double worst_fold(const Trial& trial, const Trial& linear) {
  // Beyond the fitted rollouts a linear model may gain by playing the instability down, so there a
  // challenger only has to stay near it.
  double worst =
      linear.long_error > 0 ? std::max(1.0, trial.long_error / linear.long_error / 2) : 1;
  for (int f = 0; f < count(trial.fold_errors); ++f)
    worst = std::max(worst, trial.fold_errors[f] / linear.fold_errors[f]);
  return worst;
}

double merit(const Trial& trial) {
  const Candidate& candidate = trial.candidate;
  double handicap = std::pow(trial.model.lifting.size(), 0.05);
  if (candidate.rollout) handicap *= 1.05;
  if (candidate.bilinear) handicap *= 1.1;
  if (candidate.lifts() || candidate.bilinear) {
    handicap *= 1 + 0.02 * std::log10(1 + 1 / std::max(candidate.ridge, 1e-12));
  }
  if (candidate.features.degree > 0 && !candidate.structured) handicap *= 1.03;
  // Chance gives less as the held-out data grow.
  handicap = std::pow(handicap, std::clamp(std::sqrt(kFewWindows / trial.windows), 0.5, 1.0));
  // Losing to the linear model on any fold is a sign that the next run may bring the same.
  return handicap * trial.worst_fold * trial.worst_fold * (trial.score.error + kNegligible);
}

}  // namespace keedmd::detail
