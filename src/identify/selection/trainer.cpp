#include "identify/selection/trainer.hpp"

#include <algorithm>
#include <cmath>

#include "base/check.hpp"
#include "base/parallel.hpp"
#include "identify/regression/rollout_fit.hpp"
#include "identify/regression/stability.hpp"
#include "identify/tuning.hpp"
#include "linalg/algebra.hpp"

namespace keedmd::detail {
namespace {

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
    if (spec.monomial_states.size() < states.size())
      parts.back() += " of " + named(spec.monomial_states);
  }
  if (!spec.angles.empty()) parts.push_back("sine and cosine of " + named(spec.angles));
  if (spec.radial > 0) parts.push_back(fmt::format("{} Gaussians", spec.radial));
  if (spec.custom) parts.emplace_back("custom features");
  if (spec.constant) parts.emplace_back("constant term");
  return parts;
}

Vector typical_regressors(const ModelData& model, const Runs& runs) {
  return regressor_scales(model, {moments_of(model, thinned(runs, tuning::kScoredWindows, 1), 0)});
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
  if (dynamics == Dynamics::bilinear) parts.emplace_back("bilinear");
  if (penalty > 0) parts.push_back(fmt::format("h penalty {:g}", penalty));
  if (features.degree > 0 && !structured) parts.emplace_back("all rows fitted");
  if (regression == Regression::elastic_net) parts.emplace_back("elastic net");
  if (ridge > 0 && !plain()) parts.push_back(fmt::format("ridge {:g}", ridge));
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
  Validation validation;
  if (set_.features.paper) {
    network.width = network.width.value_or(tuning::kPaperNetworkWidth);
    // The paper's loss also falls as c collapses towards zero, so it cannot tell when to stop.
    validation = [&](const Network& h) {
      const ModelData model = regress(candidates[candidates.size() / 2], h, runs);
      const Errors errors = held_out_errors(model, set_.splits.front().held_out, set_.fit_horizon);
      return score_of("", {errors}, set_.spread).error;
    };
  }
  parallel_for(count(penalties), [&](int i) {
    const ConjugacyProblem problem =
        set_.features.paper ? paper_problem(runs, model_template.nominal, model_template.dt,
                                            set_.features.scale, options_.network.jacobian_penalty)
                            : any_input_problem(runs, model_template.nominal, model_template.dt,
                                                set_.features.scale, penalties[i]);
    networks_.at(penalties[i]) =
        train_network(problem, network, options_.seed, progress_, validation);
  });
}

const TrainedNetwork& Trainer::network(const Candidate& candidate) const {
  const auto found = networks_.find(candidate.penalty);
  return candidate.features.degree > 0 && found != networks_.end() ? found->second : none_;
}

int Trainer::regressors(const Candidate& candidate) const {
  ModelData model = set_.model_template;
  model.set_lifted_dynamics(candidate.dynamics);
  set_lifting(model, candidate.features, set_.features, {}, set_.splits.front().training);
  return model.lifted_dynamics().columns();
}

ModelData Trainer::train(const Candidate& candidate, const Runs& runs) const {
  ModelData model = regress(candidate, network(candidate).network, runs);
  if (candidate.rollout) model = refine(candidate, std::move(model), runs);
  if (candidate.dynamics == Dynamics::linear && set_.radius_limit < 1 &&
      spectral_radius(model) > set_.radius_limit) {
    limit_spectral_radius(model, set_.radius_limit, typical_regressors(model, runs));
  }
  return model;
}

ModelData Trainer::regress(const Candidate& candidate, const Network& network,
                           const Runs& runs) const {
  ModelData model = set_.model_template;
  model.set_lifted_dynamics(candidate.dynamics);
  const EigenRows eigen = set_lifting(model, candidate.features, set_.features, network, runs);
  std::vector<Moments> moments;
  if (candidate.regression == Regression::elastic_net) {
    for (const Runs& fold : deal_folds(runs, 1)) moments.push_back(moments_of(model, fold));
  } else {
    moments.push_back(moments_of(model, runs));
  }
  progress_.advance(0);

  const Regularization regularization{candidate.regression,
                                      tuning::kOneStepRidgeFactor * candidate.ridge};
  model.transition = candidate.structured
                         ? regress_structured(model, eigen, moments, regularization)
                         : regress_freely(model, moments, regularization);
  return model;
}

ModelData Trainer::refine(const Candidate& candidate, ModelData model, const Runs& runs) const {
  const int horizon = set_.fit_horizon;
  const bool bilinear = candidate.dynamics == Dynamics::bilinear;
  const auto dynamics = model.lifted_dynamics();
  // The rollouts that the work allows. The gradient costs twice what a rollout does.
  const double rollouts = candidate.effort * tuning::kRolloutMultiplications / count(set_.splits) /
                          (3.0 * horizon * dynamics.lifted * dynamics.columns());
  // A linear loss compresses any number of windows into one for each lifted state and each input
  // over the horizon. A bilinear one visits every window, so the work limits their number.
  const double iterations =
      std::max<double>(tuning::kIterationsPerRound,
                       bilinear ? candidate.effort * tuning::kIterationsPerRound
                                : rollouts / (dynamics.lifted + horizon * dynamics.inputs));
  const double affordable = std::max<double>(rollouts / iterations, dynamics.columns());
  const double most =
      bilinear ? std::min<double>(affordable, tuning::kScoredWindows) : tuning::kSelectionSamples;
  const std::vector<Span> windows = some_windows(runs, horizon, static_cast<int>(most));
  if (windows.empty() || !all_finite(model.transition.values())) return model;

  const RolloutLoss loss(model, runs, windows, reciprocal(set_.spread));
  model.transition = fit_rollouts(model, loss,
                                  {.horizon = horizon,
                                   .ridge = candidate.ridge,
                                   .features_too = bilinear,
                                   .iterations = static_cast<int>(iterations),
                                   .regressor_scales = typical_regressors(model, runs)},
                                  progress_);
  return model;
}

}  // namespace keedmd::detail
