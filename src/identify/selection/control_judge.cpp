#include "identify/selection/control_judge.hpp"

#include <algorithm>

#include "base/check.hpp"
#include "identify/selection/candidates.hpp"
#include "identify/selection/control_check.hpp"
#include "linalg/algebra.hpp"

namespace keedmd::detail {
namespace {

// Control costs that rule a candidate out, as multiples of the linear model's: where the surrogate
// is much the more accurate of the two, and where it is not.
constexpr double kControlsBadly = 1.15;
constexpr double kControlsBadlyAnyway = 3;
constexpr double kLoopFails = 5;
constexpr double kRefitSpoils = 1.05;  // Its control cost over that of the fit that was validated.

}  // namespace

ControlJudge::ControlJudge(const TrainingSet& set, const Trainer& trainer, Progress& progress)
    : set_(set), trainer_(trainer), progress_(progress) {
  if (!set.surrogate) return;
  const Split& first = set.splits.front();
  plant_error_ = rollout_error(set.surrogate->model, first.training, set.fit_horizon);
  plant_held_out_error_ = rollout_error(set.surrogate->model, first.held_out, set.fit_horizon);
}

// The control trials follow the training runs, so there the surrogate must be far the better
// model. On new runs a few rollouts may leave its range, and it need only be as good.
bool ControlJudge::is_sure_of(const Trial& trial) const {
  return plant_error_ < 0.5 * trial.score.error && plant_held_out_error_ < trial.fold_errors[0];
}

// With no terminal cost, and with one. A model can pass either test and fail the other.
Vector ControlJudge::control_costs(const ModelData& model) {
  progress_.advance(0);
  const auto cost = [&](const Matrix& linear) {
    return control_cost(model, set_.surrogate->model, set_.splits.front().training, set_.horizon,
                        linear, std::nullopt);
  };
  return {cost({}), cost(linear_)};
}

Vector ControlJudge::control_ratios(const ModelData& model) {
  if (linear_.empty()) {
    const ModelData linear = trainer_.train(kLinear, set_.splits.front().training);
    linear_ = linear.transition;
    linear_costs_ = control_costs(linear);
  }
  Vector ratios = control_costs(model);
  for (int i = 0; i < count(ratios); ++i) {
    // Where even the linear model's loop fails, failures would be compared with failures.
    const bool tells = linear_costs_[i] < kLoopFails * linear_costs_[1 - i];
    ratios[i] = tells ? ratios[i] / linear_costs_[i] : 1;
  }
  return ratios;
}

bool ControlJudge::approves(Trial& trial) {
  if (set_.model_template.embedding.inputs == 0) return true;
  if (trial.control_ratios.empty()) trial.control_ratios = control_ratios(trial.model);
  return quantile(trial.control_ratios, 1) <=
         (is_sure_of(trial) ? kControlsBadly : kControlsBadlyAnyway);
}

bool ControlJudge::spoils(const Trial& chosen, const ModelData& refitted) {
  if (!chosen.candidate.rollout || chosen.control_ratios.empty()) return false;
  const Vector ratios = control_ratios(refitted);
  const double allowed = is_sure_of(chosen) ? kRefitSpoils : kControlsBadlyAnyway;
  return !std::equal(ratios.begin(), ratios.end(), chosen.control_ratios.begin(),
                     [&](double after, double before) { return after <= allowed * before; });
}

}  // namespace keedmd::detail
