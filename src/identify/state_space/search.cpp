#include "identify/state_space/search.hpp"

#include <algorithm>
#include <cmath>
#include <cstdio>
#include <ctime>

#include "base/parallel.hpp"
#include "identify/state_space/subspace.hpp"
#include "identify/state_space/tuning.hpp"
#include "model/stepper.hpp"

namespace keedmd::detail {
namespace {

// Work is counted rather than timed, so that a seed gives the same model on a busy machine.
constexpr int kRegressionSamples = 6400;
constexpr int kTrainingSamples = 16000;
constexpr int kJudgedSamples = 30000;
constexpr double kWorkPerIteration = 1.5e8;  // Of a model that gets every iteration it asks for.
constexpr int kMostParameters = 2000;        // Beyond this the regressions must do.
constexpr int kBriefIterations = 12;
constexpr int kLayerIterations = 120;
constexpr int kFinalIterations = 12;
constexpr int kFewSamples = 2500;  // One fold of fewer says too little.
constexpr int kSamplesPerTerm = 60;
constexpr int kMostHiddenStates = 16;
constexpr double kLayerDamping = 1e-3;

// The error, times what a model of this size must gain to be preferred.
double handicapped_error(const Validated& validated) {
  const StateSpace& model = validated.model;
  double factor = std::pow(tuning::kHiddenStateCost, model.hidden());
  if (model.hidden() > 0) factor *= tuning::kAnyHiddenStatesCost;
  if (model.units() > 0) factor *= tuning::kLayerCost;
  return factor * (validated.error + tuning::kNegligibleError);
}

}  // namespace

StateSpaceSearch::StateSpaceSearch(const Runs& runs, int outputs, const std::vector<Runs>& held_out,
                                   SearchOptions options, Progress& progress)
    : options_(std::move(options)),
      progress_(progress),
      outputs_(outputs),
      folds_(total_samples(runs) < kFewSamples ? count(held_out) : 1),
      data_{runs, {}, {}} {
  for (Run& run : data_.runs) {
    run.x = column_range(run.x, 0, outputs);
    std::vector<int>& marks = data_.fold.emplace_back(run.samples(), -1);
    for (int fold = 0; fold < count(held_out); ++fold) {
      for (const Run& part : held_out[fold]) {
        const int first = std::max(0, part.first - run.first);
        const int end = std::min(run.samples(), part.first + part.samples() - run.first);
        if (part.episode == run.episode && first < end)
          std::fill(marks.begin() + first, marks.begin() + end, fold);
      }
    }
  }
  data_.spread = spread_of(data_.runs, &Run::x).deviation;
  data_.runs = with_hidden_states(data_.runs, options_.hidden_states.value_or(kMostHiddenStates));
  const int found = data_.runs.front().x.cols() - outputs;
  if (options_.hidden_states > found) {
    fail("hidden_states is {}, but these logs reveal only {}; ask for fewer, or log longer runs",
         *options_.hidden_states, found);
  }
}

// In short stretches, so that the residuals of neighbouring steps can be compared.
std::vector<Span> StateSpaceSearch::regression_steps(int fold, int warm_up) const {
  constexpr int kStretch = 4;
  const double share =
      kRegressionSamples * kFolds / (kFolds - 1.0) / static_cast<double>(total_samples(data_.runs));
  Random random(0);
  std::vector<Span> steps;
  for (int r = 0; r < count(data_.runs); ++r) {
    const int samples = data_.runs[r].samples();
    bool taken = true;
    for (int k = std::min(warm_up, samples / 4); k + 1 < samples; ++k) {
      if (k % kStretch == 0) taken = random.uniform() < share;
      if (taken && data_.fold[r][k + 1] != fold) steps.push_back({r, k, 1});
    }
  }
  return steps;
}

// A large model gets fewer, so that the time grows slowly with the number of states.
int StateSpaceSearch::iterations(const StateSpace& model, int most) const {
  StateSpace copy = model;
  const double parameters = count(parameters_of(copy));
  if (parameters > kMostParameters) return 0;
  const double samples =
      std::min<double>(kTrainingSamples, static_cast<double>(total_samples(data_.runs)));
  const double work =
      parameters * (samples * std::pow(model.states() + 2, 2) + 5 * parameters * parameters);
  return static_cast<int>(std::ceil(most * std::min(1.0, std::sqrt(kWorkPerIteration / work))));
}

void StateSpaceSearch::train(Validated& validated, int fold, int most_iterations) const {
  StateSpace& model = validated.model;
  const PredictionError error(data_,
                              plan_segments(model, data_.runs, options_.horizon,
                                            model.filters ? kObserverWarmUp : 0, kTrainingSamples),
                              fold);
  validated.damping = minimize_prediction_error(
      model, error, data_.spread,
      {iterations(model, most_iterations), validated.damping, validated.structure.stable},
      progress_);
}

template <class Start>
StateSpaceSearch::Contender StateSpaceSearch::contend(int most_iterations,
                                                      const Start& start) const {
  Contender contender{std::vector<Validated>(folds_), {}};
  std::vector<ErrorSums> sums(folds_);
  parallel_for(folds_, [&](int fold) {
    Validated& validated = contender.folds[fold] = start(fold);
    train(validated, fold, most_iterations);
    sums[fold] = PredictionError(data_, judged_, fold).evaluate(validated.model).held_out;
  });
  for (int fold = 1; fold < folds_; ++fold) {
    sums[0].samples += sums[fold].samples;
    sums[0].squares += sums[fold].squares;
  }
  for (Validated& validated : contender.folds)
    validated.error = relative_error(sums[0], data_.spread);
  Score& score = contender.score;
  score.name = contender.folds.front().model.describe();
  for (int i = 0; i < outputs_; ++i) {
    score.rmse.push_back(std::sqrt(sums[0].squares(kHorizon, i) / sums[0].samples(kHorizon, i)));
    score.error += std::pow(score.rmse[i] / data_.spread[i], 2) / outputs_;
  }
  score.error = std::sqrt(score.error);
  return contender;
}

StateSpaceSearch::Contender StateSpaceSearch::from_regressions(const Structure& structure) const {
  Contender contender = contend(kBriefIterations, [&](int fold) {
    Validated validated{
        first_guess(data_.runs, regression_steps(fold, structure.hidden > 0 ? kObserverWarmUp : 0),
                    structure, options_.vocabulary),
        structure, kInfinity, MarquardtOptions{}.damping};
    if (!options_.feedthrough) validated.model.feedthrough = {};
    return validated;
  });
  if (structure.terms > 0 || structure.stable) return contender;
  // Instability is believed only if no stable model does nearly as well.
  const auto unstable = [](const Validated& validated) {
    return validated.model.spectral_radius() > 1;
  };
  if (std::none_of(contender.folds.begin(), contender.folds.end(), unstable)) return contender;
  Structure constrained = structure;
  constrained.stable = true;
  Contender stable = from_regressions(constrained);
  return stable.folds.front().error < tuning::kInstabilityEvidence * contender.folds.front().error
             ? stable
             : contender;
}

StateSpaceSearch::Contender StateSpaceSearch::with_layer(const Contender& base) const {
  constexpr int kSamplesPerUnit = 250;
  constexpr int kMostUnits = 16;
  const auto units = static_cast<int>(
      std::clamp<std::int64_t>(total_samples(data_.runs) / kSamplesPerUnit / 4 * 4, 4, kMostUnits));
  return contend(kLayerIterations, [&](int fold) {
    Validated validated = base.folds[fold];
    Random random(options_.seed, validated.model.hidden());
    validated.model.add_units(units, options_.kinematic_rows, random);
    validated.damping = kLayerDamping;
    validated.structure.stable = false;
    return validated;
  });
}

std::vector<int> StateSpaceSearch::orders(bool linear) const {
  if (options_.hidden_states) return {*options_.hidden_states};
  std::vector<int> result;
  for (const int order : {0, 1, 2, 3, 4, 6, 8, 12, kMostHiddenStates}) {
    if (order <= data_.runs.front().x.cols() - outputs_ &&
        (linear || order <= kMostHiddenStates / 2))
      result.push_back(order);
  }
  return result;
}

void StateSpaceSearch::enter(Contender contender) {
  Validated& validated = contender.folds.front();
  if (std::getenv("KEEDMD_TRACE"))
    std::fprintf(stderr, "  %6.1f %-80s %.5f %.5f\n", 1e-6 * std::clock(),
                 contender.score.name.c_str(), contender.score.error, validated.error);
  tried_.push_back(std::move(contender.score));
  std::optional<Validated>& best = best_[validated.model.is_linear() ? 1 : 0];
  if (!best || handicapped_error(validated) < handicapped_error(*best)) best = std::move(validated);
  progress_.advance(1);
}

// Adds hidden states until two orders in a row gain nothing, or the model is accurate enough.
std::vector<StateSpaceSearch::Contender> StateSpaceSearch::climb(bool linear) {
  const auto terms = static_cast<int>(std::clamp<std::int64_t>(
      total_samples(data_.runs) / kSamplesPerTerm, 1, tuning::kMostTermsInRow));
  std::vector<Contender> rungs;
  double least = kInfinity;
  int failures = 0;
  for (const int order : orders(linear)) {
    enter(rungs.emplace_back(from_regressions({outputs_, order, linear ? 0 : terms})));
    const Validated& validated = rungs.back().folds.front();
    const double error =
        (validated.error + tuning::kNegligibleError) * std::pow(tuning::kHiddenStateCost, order);
    failures = error < least ? 0 : failures + 1;
    least = std::min(least, error);
    if (failures == 2 || validated.error < tuning::kAmpleAccuracy) break;
  }
  return rungs;
}

void StateSpaceSearch::search_nonlinear() {
  std::vector<Contender> rungs = climb(false);
  const auto better = [](const Contender& a, const Contender& b) {
    return handicapped_error(a.folds.front()) < handicapped_error(b.folds.front());
  };
  const Contender& base = *std::min_element(rungs.begin(), rungs.end(), better);
  if (base.folds.front().error < tuning::kAmpleAccuracy) return;
  progress_.begin("training a layer");
  enter(with_layer(base));
  enter(with_layer(from_regressions({outputs_, base.folds.front().model.hidden(), 0})));
}

void StateSpaceSearch::run() {
  progress_.begin("fitting state-space models", 2 * count(orders(true)));
  const Structure plain{outputs_, 0, 0};
  const StateSpace guide =
      first_guess(data_.runs, regression_steps(0, 0), plain, options_.vocabulary);
  judged_ = plan_segments(guide, data_.runs, options_.horizon, kObserverWarmUp, kJudgedSamples);
  if (options_.nonlinear) search_nonlinear();
  if (options_.linear) climb(true);
}

const Validated* StateSpaceSearch::best(bool linear) const {
  const std::optional<Validated>& found = best_[linear ? 1 : 0];
  return found ? &*found : nullptr;
}

StateSpace StateSpaceSearch::refit(const Validated& validated, int fold) const {
  Validated copy = validated;
  train(copy, fold, kFinalIterations);
  return std::move(copy.model);
}

}  // namespace keedmd::detail
