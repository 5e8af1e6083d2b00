#include "identify/selection/candidates.hpp"

#include <algorithm>
#include <numeric>

#include "base/check.hpp"
#include "data/columns.hpp"
#include "identify/options.hpp"
#include "linalg/algebra.hpp"
#include "linalg/decompose.hpp"
#include "model/products.hpp"

namespace keedmd::detail {
namespace {

constexpr double kUsualRidge = 1e-5;
constexpr double kUsualPenalty = 10;
// A bilinear model is condensed at every control step, at a cost that grows with its size squared.
constexpr int kBilinearFeatures = 40;

std::vector<int> all_states(const TrainingSet& set) {
  std::vector<int> states(set.model_template.embedding.states());
  std::iota(states.begin(), states.end(), 0);
  return states;
}

// What the user has asked for, with `degree` standing in where they name no eigenfunctions.
FeatureSpec asked_features(const TrainingSet& set, const FitOptions& options, int degree) {
  return {.degree = options.degree.value_or(options.max_power ? kUnlimited : degree),
          .power = options.max_power.value_or(kUnlimited),
          .polynomial = options.polynomial.value_or(0),
          .of = all_states(set),
          .angles = angle_indices(set.model_template.columns),
          .radial = options.radial.value_or(0),
          .custom = !options.custom.names.empty()};
}

class CandidateList {
 public:
  CandidateList(const TrainingSet& set, const FitOptions& options)
      : set_(set),
        options_(options),
        n_(set.model_template.embedding.states()),
        automatic_(options.method == Method::automatic),
        eigenfunctions_(
            options.method == Method::keedmd ||
            (automatic_ && spectral_abscissa(closed_loop(set.model_template.nominal)) < 0)) {}

  std::vector<Candidate> build() {
    if (!pins_lifting(options_)) {
      candidates_.push_back(kLinear);
      add({}, false);
    }
    if (options_.dynamics != Dynamics::bilinear) add_liftings(false);
    if (options_.dynamics == Dynamics::bilinear) add_liftings(true);
    return std::move(candidates_);
  }

 private:
  void add(const FeatureSpec& features, bool bilinear) {
    const bool learns_h = features.degree > 0 && options_.network.hidden_layers > 0;
    Candidate candidate{.features = features,
                        .penalty = learns_h ? options_.network.penalty.value_or(kUsualPenalty) : 0,
                        .structured = features.degree > 0 && !bilinear,
                        .bilinear = bilinear,
                        .regression = options_.regression.value_or(Regression::least_squares),
                        .ridge = options_.ridge.value_or(kUsualRidge),
                        .rollout = options_.rollout.value_or(true)};
    if (bilinear && candidate.rollout) candidate.effort = 0.25;
    if (std::count(candidates_.begin(), candidates_.end(), candidate) > 0) return;
    candidates_.push_back(candidate);
    if (!candidate.structured) return;
    candidate.structured = false;
    candidates_.push_back(candidate);
  }

  void add_liftings(bool bilinear) {
    if (pins_lifting(options_)) {
      // Features of the user's own go beside each degree of eigenfunctions.
      if (options_.degree || options_.max_power)
        return add(asked_features(set_, options_, 0), bilinear);
      if (options_.method != Method::keedmd) add(asked_features(set_, options_, 0), bilinear);
    } else if (bilinear) {
      add({}, true);
    }
    const int room = bilinear ? std::min(options_.budget, kBilinearFeatures) : options_.budget;
    if (eigenfunctions_) {
      for (const int degree : degrees(n_, room, 1))
        add(asked_features(set_, options_, degree), bilinear);
    }
    if (pins_lifting(options_)) return;
    // With many states the budget ends the products early; monomials of a few states go further.
    const bool cramped = monomial_count(n_, 3) > room;
    if (options_.method == Method::keedmd && !cramped) return;
    add_monomials(angle_indices(set_.model_template.columns), room, bilinear);
    if (automatic_ && set_.model_template.columns.angle.empty()) {
      if (const std::vector<int> angles = likely_angles(); !angles.empty())
        add_monomials(angles, room, bilinear);
    }
    if (options_.method != Method::keedmd) add({.radial = std::min(room, 10 * n_)}, bilinear);
  }

  void add_monomials(const std::vector<int>& angles, int room, bool bilinear) {
    std::vector<int> of = nonlinear();
    for (const int angle : angles) {
      if (std::count(of.begin(), of.end(), angle) == 0) of.push_back(angle);
    }
    for (const int degree : degrees(count(of) + count(angles), room, angles.empty() ? 2 : 1)) {
      add({.degree = options_.method == Method::keedmd ? 1 : 0,
           .polynomial = degree,
           .of = of,
           .angles = angles},
          bilinear);
    }
  }

  // Up to the last that fits, but always to 2, which the budget then cuts short. Even degrees add
  // little to the many machines that are symmetric, so beyond 3 only odd ones are tried.
  static std::vector<int> degrees(int variables, int room, int first) {
    std::vector<int> result;
    for (const int degree : {1, 2, 3, 5, 7}) {
      if (degree >= first && (degree <= 2 || monomial_count(variables, degree) <= room))
        result.push_back(degree);
    }
    return result;
  }

  const std::vector<int>& nonlinear() {
    if (nonlinear_.empty())
      nonlinear_ = nonlinear_states(*set_.surrogate, set_.features, set_.splits.front());
    return nonlinear_;
  }

  // Positions that enter nonlinearly, and swing about as far as angles in radians would.
  std::vector<int> likely_angles() {
    std::vector<int> angles;
    for (const int i : nonlinear()) {
      const double swing = set_.model_template.range(1, i) - set_.model_template.range(0, i);
      if (i < count(set_.model_template.columns.position) && swing > 1 && swing < 100)
        angles.push_back(i);
    }
    return angles;
  }

  const TrainingSet& set_;
  const FitOptions& options_;
  int n_;
  bool automatic_;
  bool eigenfunctions_;
  std::vector<int> nonlinear_;
  std::vector<Candidate> candidates_;
};

std::vector<Candidate> varied(const Candidate& candidate, double Candidate::*setting,
                              const Vector& values) {
  std::vector<Candidate> result;
  for (const double value : values) {
    result.emplace_back(candidate).*setting = value;
  }
  return result;
}

}  // namespace

Candidate prescribed_candidate(const TrainingSet& set, const FitOptions& options) {
  const bool keedmd = options.method == Method::keedmd;
  Candidate candidate{.structured = keedmd,
                      .bilinear = options.dynamics == Dynamics::bilinear,
                      .regression = options.regression.value_or(options.method == Method::dmdc
                                                                    ? Regression::least_squares
                                                                    : Regression::elastic_net),
                      .ridge = options.ridge.value_or(0),
                      .rollout = options.rollout.value_or(false)};
  if (options.method == Method::dmdc) return candidate;
  candidate.features = asked_features(set, options, keedmd ? kUnlimited : 0);
  if (keedmd && !options.degree && !options.max_power) candidate.features.power = 2;
  if (!keedmd && !pins_lifting(options)) candidate.features.radial = 80;
  return candidate;
}

std::vector<Candidate> first_candidates(const TrainingSet& set, const FitOptions& options) {
  return CandidateList(set, options).build();
}

std::vector<Candidate> other_regularizations(const Candidate& candidate,
                                             const FitOptions& options) {
  if (!candidate.lifts() && !candidate.bilinear) return {};
  const Vector ridges = candidate.bilinear ? Vector{1e-2, 1e-4, 1e-7, 1e-9}
                                           : Vector{1e-1, 1e-2, 1e-3, 1e-4, 1e-6, 1e-8};
  std::vector<Candidate> others =
      varied(candidate, &Candidate::ridge, options.ridge ? Vector() : ridges);
  if (options.rollout) return others;
  // The more unstable the plant, the more its rollouts reward reading the state out of the input.
  Candidate& plain = others.emplace_back(candidate);
  plain.rollout = false;
  plain.effort = 1;
  return others;
}

std::vector<Candidate> other_penalties(const Candidate& candidate, const FitOptions& options) {
  if (options.network.penalty || candidate.penalty == 0) return {};
  return varied(candidate, &Candidate::penalty, {100, 0.1});
}

}  // namespace keedmd::detail
