#include "identify/selection/candidates.hpp"

#include <algorithm>
#include <numeric>

#include "base/check.hpp"
#include "data/columns.hpp"
#include "identify/options.hpp"
#include "identify/tuning.hpp"
#include "linalg/algebra.hpp"
#include "linalg/decompose.hpp"
#include "model/products.hpp"

namespace keedmd::detail {
namespace {

// What the user has asked for, with `degree` standing in where they name no eigenfunctions.
FeatureSpec asked_features(const TrainingSet& set, const FitOptions& options, int degree) {
  std::vector<int> states(set.model_template.embedding.states());
  std::iota(states.begin(), states.end(), 0);
  return {.degree = options.degree.value_or(options.max_power ? kUnlimited : degree),
          .power = options.max_power.value_or(kUnlimited),
          .polynomial = options.polynomial.value_or(0),
          .monomial_states = states,
          .angles = angle_indices(set.model_template.columns),
          .radial = options.radial.value_or(0),
          .custom = !options.custom.names.empty()};
}

// Up to the last whose monomials fit the budget, but always to 2, which the budget then cuts short.
std::vector<int> degrees_within(int budget, int variables, int first) {
  std::vector<int> result;
  for (const int degree : tuning::kDegrees) {
    if (degree >= first && (degree <= 2 || monomial_count(variables, degree) <= budget))
      result.push_back(degree);
  }
  return result;
}

class CandidateList {
 public:
  CandidateList(const TrainingSet& set, const FitOptions& options)
      : set_(set),
        options_(options),
        n_(set.model_template.embedding.states()),
        dynamics_(options.dynamics.value_or(Dynamics::linear)),
        budget_(dynamics_ == Dynamics::bilinear
                    ? std::min(options.budget, tuning::kBilinearFeatures)
                    : options.budget) {}

  std::vector<Candidate> build() {
    const bool keedmd = options_.method == Method::keedmd;
    if (pins_lifting(options_)) {
      // Unless they fix the eigenfunctions, the user's features go beside each degree of those.
      const bool fixed = options_.degree || options_.max_power;
      if (fixed || !keedmd) add(asked_features(set_, options_, 0), dynamics_);
      if (!fixed) add_eigenfunctions();
      return std::move(candidates_);
    }
    candidates_.push_back(kLinear);
    add({}, Dynamics::linear);
    add({}, dynamics_);
    add_eigenfunctions();
    // With many states the budget ends the products early; monomials of a few states go further.
    if (!keedmd || monomial_count(n_, 3) > budget_) add_monomials(keedmd ? 1 : 0);
    // As many Gaussians as the richest polynomial has terms.
    const double terms = monomial_count(n_, degrees_within(budget_, n_, 1).back());
    if (!keedmd) add({.radial = static_cast<int>(std::min<double>(budget_, terms))}, dynamics_);
    return std::move(candidates_);
  }

 private:
  // With eigenfunctions, a linear model is tried both with their rows from Λ and with all fitted.
  void add(const FeatureSpec& features, Dynamics dynamics) {
    const bool learns_h = features.degree > 0 && options_.network.hidden_layers > 0;
    Candidate candidate{
        .features = features,
        .penalty = learns_h ? options_.network.penalty.value_or(tuning::kPenalties.front()) : 0,
        .structured = features.degree > 0 && dynamics == Dynamics::linear,
        .dynamics = dynamics,
        .regression = options_.regression.value_or(Regression::least_squares),
        .ridge = options_.ridge.value_or(tuning::kRidges.front()),
        .rollout = options_.rollout.value_or(true)};
    if (dynamics == Dynamics::bilinear && candidate.rollout)
      candidate.effort = 1 / tuning::kBilinearEffort;
    if (std::ranges::count(candidates_, candidate) > 0) return;
    candidates_.push_back(candidate);
    if (!candidate.structured) return;
    candidate.structured = false;
    candidates_.push_back(candidate);
  }

  void add_eigenfunctions() {
    const bool exist = spectral_abscissa(closed_loop(set_.model_template.nominal)) < 0;
    if (options_.method == Method::edmd || !exist) return;
    for (const int degree : degrees_within(budget_, n_, 1))
      add(asked_features(set_, options_, degree), dynamics_);
  }

  void add_monomials(int eigenfunction_degree) {
    const std::vector<int> angles = angle_indices(set_.model_template.columns);
    const std::vector<int> states =
        nonlinear_states(*set_.surrogate, set_.features, set_.splits.front());
    for (const int degree :
         degrees_within(budget_, count(states) + count(angles), angles.empty() ? 2 : 1)) {
      add({.degree = eigenfunction_degree,
           .polynomial = degree,
           .monomial_states = states,
           .angles = angles},
          dynamics_);
    }
  }

  const TrainingSet& set_;
  const FitOptions& options_;
  int n_;
  Dynamics dynamics_;
  int budget_;
  std::vector<Candidate> candidates_;
};

std::vector<Candidate> varied(const Candidate& candidate, double Candidate::*setting,
                              Values values) {
  std::vector<Candidate> result;
  for (const double value : values) {
    if (value != candidate.*setting) result.emplace_back(candidate).*setting = value;
  }
  return result;
}

}  // namespace

std::vector<Candidate> prescribed_candidates(const TrainingSet& set, const FitOptions& options) {
  const bool keedmd = options.method == Method::keedmd;
  const bool dmdc = options.method == Method::dmdc;
  Candidate candidate{.structured = keedmd,
                      .dynamics = options.dynamics.value_or(Dynamics::linear),
                      .regression = options.regression.value_or(dmdc ? Regression::least_squares
                                                                     : Regression::elastic_net),
                      .ridge = options.ridge.value_or(0),
                      .rollout = options.rollout.value_or(false)};
  if (dmdc) return {candidate};
  candidate.features = asked_features(set, options, keedmd ? kUnlimited : 0);
  if (keedmd && !options.degree && !options.max_power)
    candidate.features.power = tuning::kPaperPower;
  if (!keedmd && !pins_lifting(options)) candidate.features.radial = tuning::kPaperGaussians;
  if (options.ridge) return {candidate};
  // The paper chooses the penalty by cross-validation, and does not say on what error. One step's
  // error asks for almost none, and such models may diverge within a horizon, so rollouts decide.
  return varied(candidate, &Candidate::ridge, tuning::kPaperRidges);
}

std::vector<Candidate> first_candidates(const TrainingSet& set, const FitOptions& options) {
  return CandidateList(set, options).build();
}

std::vector<Candidate> with_constant(Candidate candidate, const FitOptions& options) {
  if (pins_lifting(options) || candidate.features.radial > 0) return {};
  candidate.features.constant = true;
  return {candidate};
}

std::vector<Candidate> other_regularizations(const Candidate& candidate,
                                             const FitOptions& options) {
  if (candidate.plain()) return {};
  std::vector<Candidate> others =
      varied(candidate, &Candidate::ridge, options.ridge ? Values() : Values(tuning::kRidges));
  // The more unstable the plant, the more its rollouts reward reading the state out of the input.
  if (!options.rollout) others.push_back(one_step(candidate));
  return others;
}

std::vector<Candidate> other_penalties(const Candidate& candidate, const FitOptions& options) {
  if (options.network.penalty || candidate.penalty == 0) return {};
  std::vector<Candidate> others = varied(candidate, &Candidate::penalty, tuning::kPenalties);
  // The penalty that suits a rollout fit need not suit a regression, which may then control better.
  if (candidate.rollout && candidate.dynamics == Dynamics::linear && !options.rollout)
    extend(others, other_penalties(one_step(candidate), options));
  return others;
}

std::vector<Candidate> with_more_effort(const Candidate& candidate, const FitOptions& /*options*/) {
  if (candidate.effort == 1) return {};
  return varied(candidate, &Candidate::effort, Vector{tuning::kBilinearEffort});
}

Candidate one_step(Candidate candidate) {
  candidate.rollout = candidate.structured = false;
  candidate.effort = 1;
  return candidate;
}

}  // namespace keedmd::detail
