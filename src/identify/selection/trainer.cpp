#include "identify/selection/trainer.hpp"

#include <algorithm>
#include <cmath>

#include "base/check.hpp"
#include "base/parallel.hpp"
#include "identify/regression/rollout_fit.hpp"
#include "linalg/algebra.hpp"
#include "model/rollout.hpp"

namespace keedmd::detail {
namespace {

// Work is counted rather than timed, so that a fit gives the same model on a busy machine.
constexpr double kMultiplications = 2e10;
constexpr int kPaperWidth = 50;

Names describe_features(const FeatureSpec& spec, const Names& states) {
  const auto named = [&](const std::vector<int>& indices) {
    Names names;
    for (const int i : indices) names.push_back(states[i]);
    return join(names, " ");
  };
  Names parts;
  if (spec.degree > 0 && spec.degree < kUnlimited)
    parts.push_back(fmt::format("degree {}", spec.degree));
  if (spec.power < kUnlimited) parts.push_back(fmt::format("powers to {}", spec.power));
  if (spec.polynomial > 1) {
    parts.push_back(fmt::format("monomials to degree {}", spec.polynomial));
    if (spec.of.size() < states.size()) parts.back() += " of " + named(spec.of);
  }
  if (!spec.angles.empty()) parts.push_back("sine and cosine of " + named(spec.angles));
  if (spec.radial > 0) parts.push_back(fmt::format("{} Gaussians", spec.radial));
  if (spec.custom) parts.emplace_back("custom features");
  return parts;
}

}  // namespace

bool Candidate::lifts() const {
  return features.degree > 0 || features.polynomial > 1 || !features.angles.empty() ||
         features.radial > 0 || features.custom;
}

std::string Candidate::method() const {
  if (features.degree > 0) return "keedmd";
  return lifts() ? "edmd" : "dmdc";
}

std::string Candidate::describe(const Names& states) const {
  Names parts = describe_features(features, states);
  parts.insert(parts.begin(), method());
  if (bilinear) parts.emplace_back("bilinear");
  if (penalty > 0) parts.push_back(fmt::format("h penalty {:g}", penalty));
  if (features.degree > 0 && !structured) parts.emplace_back("all rows fitted");
  if (regression == Regression::elastic_net) parts.emplace_back("elastic net");
  if (ridge > 0 && (lifts() || bilinear)) parts.push_back(fmt::format("ridge {:g}", ridge));
  if (rollout) parts.emplace_back("rollout fit");
  if (effort != 1) parts.back().insert(0, effort > 1 ? "long " : "brief ");
  return join(parts);
}

void Trainer::prepare(const std::vector<Candidate>& candidates) {
  Vector penalties;
  for (const Candidate& candidate : candidates) {
    if (candidate.features.degree == 0 || options_.network.hidden_layers == 0) continue;
    if (networks_.try_emplace(candidate.penalty).second) penalties.push_back(candidate.penalty);
  }
  if (penalties.empty()) return;
  progress_.begin("training the diffeomorphism", count(penalties));
  const Runs& runs = set_.splits.front().training;
  const ModelData& model_template = set_.model_template;
  NetworkOptions network = options_.network;
  if (set_.features.paper && !network.width) network.width = kPaperWidth;
  parallel_for(count(penalties), [&](int i) {
    const ConjugacyProblem problem =
        set_.features.paper ? paper_problem(runs, model_template.nominal, model_template.dt,
                                            set_.features.scale, options_.network.jacobian_penalty)
                            : any_input_problem(runs, model_template.nominal, model_template.dt,
                                                set_.features.scale, penalties[i]);
    networks_.at(penalties[i]) = train_network(problem, network, options_.seed, progress_);
  });
}

const TrainedNetwork& Trainer::network(const Candidate& candidate) const {
  const auto found = networks_.find(candidate.penalty);
  return candidate.features.degree > 0 && found != networks_.end() ? found->second : none_;
}

int Trainer::regressors(const Candidate& candidate) const {
  ModelData model = set_.model_template;
  model.set_lifted_dynamics(candidate.bilinear ? Dynamics::bilinear : Dynamics::linear);
  set_lifting(model, candidate.features, set_.features, {}, set_.splits.front().training);
  return model.lifted_dynamics().columns();
}

ModelData Trainer::train(const Candidate& candidate, const Runs& runs) const {
  ModelData model = set_.model_template;
  model.set_lifted_dynamics(candidate.bilinear ? Dynamics::bilinear : Dynamics::linear);
  const EigenRows eigen =
      set_lifting(model, candidate.features, set_.features, network(candidate).network, runs);
  std::vector<Moments> moments;
  if (candidate.regression == Regression::elastic_net) {
    for (const Runs& fold : deal_folds(runs, 1)) moments.push_back(moments_of(model, fold));
  } else {
    moments.push_back(moments_of(model, runs));
  }
  progress_.advance(0);
  // One step tells less than a rollout does, so it is held back harder.
  const Regularization regularization{candidate.regression, 10 * candidate.ridge};
  model.transition = candidate.structured
                         ? regress_structured(model, eigen, moments, regularization)
                         : regress_freely(model, moments, regularization);
  return candidate.rollout ? refine(candidate, std::move(model), runs) : model;
}

ModelData Trainer::refine(const Candidate& candidate, ModelData model, const Runs& runs) const {
  const int horizon = set_.fit_horizon;
  const auto dynamics = model.lifted_dynamics();
  const double per_window = 3.0 * horizon * dynamics.lifted * dynamics.columns();
  const double budget = candidate.effort * kMultiplications / count(set_.splits);
  int most_windows = 100000;
  double rows = dynamics.lifted + horizon * dynamics.inputs;  // What a linear loss compresses to.
  if (model.kind() == Dynamics::bilinear) {                   // Ten windows for each iteration.
    rows = most_windows =
        static_cast<int>(std::clamp(std::sqrt(10 * budget / per_window), 300.0, 5000.0));
  }
  const std::vector<Span> spans = some_windows(runs, horizon, most_windows);
  if (spans.empty() || !all_finite(model.transition.values())) return model;
  rows = std::min<double>(rows, count(spans));
  const int iterations = static_cast<int>(
      std::clamp(budget / per_window / rows, model.kind() == Dynamics::bilinear ? 10.0 : 60.0,
                 300 * std::max(1.0, candidate.effort / 3)));

  RolloutLoss loss(model, runs, spans, reciprocal(set_.spread));
  if (model.kind() == Dynamics::bilinear && set_.surrogate) {
    loss.add_guards(model, stress_runs(set_.surrogate->model, runs, horizon, count(spans) / 5 + 1));
  }
  const Vector scales = regressor_scales(model, {moments_of(model, thinned(runs, 5000, 1))});
  model.transition = fit_rollouts(
      model, loss,
      {horizon, candidate.ridge, model.kind() == Dynamics::bilinear, iterations, scales},
      progress_);
  return model;
}

Errors held_out_errors(const ModelData& model, const Runs& runs, int horizon) {
  const std::vector<Span> spans = some_windows(runs, horizon, 4000);
  return {squared_errors(model, runs, runs, spans), count(spans)};
}

Score score_of(std::string name, const std::vector<Errors>& errors, const Vector& spread) {
  Errors total = errors.front();
  for (int i = 1; i < count(errors); ++i) {
    total.squares += errors[i].squares;
    total.windows += errors[i].windows;
  }
  Score score{std::move(name), rmse_of(total.squares, total.windows)};
  for (int i = 0; i < count(score.rmse); ++i) score.error += std::pow(score.rmse[i] / spread[i], 2);
  score.error = std::sqrt(score.error / count(score.rmse));
  return score;
}

}  // namespace keedmd::detail
