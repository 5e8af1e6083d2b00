#include "identify/state_space/search.hpp"

#include <algorithm>
#include <cmath>

#include "base/parallel.hpp"
#include "identify/state_space/subspace.hpp"
#include "identify/state_space/tuning.hpp"
#include "model/products.hpp"
#include "model/stepper.hpp"

namespace keedmd::detail {

StateSpaceSearch::StateSpaceSearch(const Runs& runs, int outputs, const std::vector<Runs>& held_out,
                                   SearchOptions options, Progress& progress)
    : options_(std::move(options)),
      progress_(progress),
      outputs_(outputs),
      parts_(count(held_out)),
      folds_(total_samples(runs) < tuning::kFewForOneFold ? count(held_out) : 1),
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
  data_.limits = options_.vocabulary.limits = find_limits(data_.runs);
  data_.runs =
      with_hidden_states(data_.runs, options_.hidden_states.value_or(tuning::kMostHiddenStates));
  const int found = data_.runs.front().x.cols() - outputs;
  if (options_.hidden_states > found) {
    fail("hidden_states is {}, but these logs reveal only {}; ask for fewer, or log longer runs",
         *options_.hidden_states, found);
  }
}

// Akaike's final prediction error. Where the data are few, the folds share the same few moves of
// the inputs, so even the held-out error flatters a large model.
double StateSpaceSearch::parameter_cost(const StateSpace& model) const {
  const auto values = static_cast<double>(outputs_ * total_samples(data_.runs));
  return folds_ > 1 ? std::exp(tuning::kSamplesAlike * model.parameters() / values) : 1;
}

// The error, times what a model of this size must gain to be preferred.
double StateSpaceSearch::handicapped_error(const Validated& validated) const {
  const StateSpace& model = validated.model;
  double factor = std::pow(tuning::kHiddenStateCost, model.hidden());
  if (model.hidden() > 0)
    factor *= options_.kinematic_rows > 0 ? tuning::kDoubtedHiddenStatesCost
                                          : tuning::kAnyHiddenStatesCost;
  if (validated.structure.friction) factor *= tuning::kLayerCost;
  if (validated.layered) factor *= tuning::kLayerCost;
  return factor * parameter_cost(model) * (validated.error + tuning::kNegligibleError);
}

// In short stretches, so that the residuals of neighbouring steps can be compared.
std::vector<Span> StateSpaceSearch::regression_steps(int fold, int warm_up) const {
  constexpr int kStretch = 4;
  const double share = tuning::kTermSamples * kFolds / (kFolds - 1.0) /
                       static_cast<double>(total_samples(data_.runs));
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
  const double parameters = model.parameters();
  if (parameters > tuning::kMostParameters) return 0;
  const double samples =
      std::min<double>(tuning::kRolloutSamples, static_cast<double>(total_samples(data_.runs)));
  const double work =
      parameters * (samples * std::pow(model.states() + 2, 2) + 5 * parameters * parameters);
  return static_cast<int>(
      std::ceil(most * std::min(1.0, std::sqrt(tuning::kWorkPerIteration / work))));
}

void StateSpaceSearch::train(Validated& validated, int fold, int most_iterations,
                             bool validates) const {
  StateSpace& model = validated.model;
  // The fit that is kept sees more than those that only compare.
  const bool compares =
      fold != kNoFold && most_iterations <= tuning::kScoutingIterations && model.hidden() > 0;
  const int samples = compares ? tuning::kScoutingSamples : tuning::kRolloutSamples;
  const PredictionError error(
      data_,
      plan_segments(model, data_.runs,
                    {options_.horizon, model.filters ? kObserverWarmUp : 0, samples}),
      fold);
  validated.damping = minimize_prediction_error(
      model, error, data_.spread,
      {iterations(model, most_iterations), validated.damping,
       validated.layered ? tuning::kAmpleAccuracy : 0, validated.structure.stable, validates},
      progress_);
}

// Records the errors in `validated`.
Score StateSpaceSearch::judge(const ErrorSums& held_out, Validated& validated) const {
  const auto rms = [&](Range range, int i) {
    return std::sqrt(held_out.squares(range, i) / std::max(1.0, held_out.samples(range, i)));
  };
  Score score{validated.model.describe()};
  validated.innovation.clear();
  for (int i = 0; i < outputs_; ++i) {
    validated.innovation.push_back(rms(kOneStep, i));
    score.rmse.push_back(rms(kHorizon, i));
    score.error += std::pow(score.rmse[i] / data_.spread[i], 2) / outputs_;
  }
  validated.horizon_error = score.error = std::sqrt(score.error);
  validated.error = relative_error(held_out, data_.spread);
  return score;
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
  // The mean of the roots. A fold that holds the most violent run tests extrapolation, which the
  // final model is spared, and would decide a mean of squares alone.
  double root = 0;
  double judged = 0;
  for (const ErrorSums& part : sums) {
    if (part.samples(kHorizon, 0) == 0) continue;
    root += std::sqrt(relative_error(part, data_.spread));
    ++judged;
  }
  for (int fold = 1; fold < folds_; ++fold) {
    sums[0].samples += sums[fold].samples;
    sums[0].squares += sums[fold].squares;
  }
  for (Validated& validated : contender.folds) {
    contender.score = judge(sums[0], validated);
    if (judged > 1) validated.error = std::pow(root / judged, 2);
  }
  return contender;
}

Validated StateSpaceSearch::guess(const Structure& structure, int fold) const {
  const std::vector<Span> steps =
      regression_steps(fold, structure.hidden > 0 ? kObserverWarmUp : 0);
  Validated validated{first_guess(data_.runs, steps, structure, options_.vocabulary), structure};
  if (!options_.feedthrough) validated.model.feedthrough = {};
  return validated;
}

StateSpaceSearch::Contender StateSpaceSearch::from_regressions(const Structure& structure) const {
  Contender contender =
      contend(tuning::kBriefIterations, [&](int fold) { return guess(structure, fold); });
  if (structure.nonlinear || structure.stable) return contender;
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

template <class Change>
StateSpaceSearch::Contender StateSpaceSearch::grown(const Contender& base, int most_iterations,
                                                    const Change& change) const {
  return contend(most_iterations, [&](int fold) {
    Validated validated = base.folds[fold];
    validated.structure.stable = false;
    change(validated);
    return validated;
  });
}

StateSpaceSearch::Contender StateSpaceSearch::with_layer(const Contender& base,
                                                         int most_iterations) const {
  constexpr int kSamplesPerUnit = 250;
  constexpr int kMostUnits = 16;
  const auto units = static_cast<int>(
      std::clamp<std::int64_t>(total_samples(data_.runs) / kSamplesPerUnit / 4 * 4, 4, kMostUnits));
  return grown(base, most_iterations, [&](Validated& validated) {
    Random random(options_.seed, validated.model.hidden());
    validated.model.add_units(units, options_.kinematic_rows, random);
    validated.layered = true;
    validated.damping = tuning::kGrowthDamping;
  });
}

std::vector<int> StateSpaceSearch::orders() const {
  if (options_.hidden_states) return {*options_.hidden_states};
  std::vector<int> result;
  for (const int order : {0, 1, 2, 3, 4, 6, 8, 12, tuning::kMostHiddenStates}) {
    if (order <= data_.runs.front().x.cols() - outputs_) result.push_back(order);
  }
  return result;
}

double StateSpaceSearch::enter(const Contender& contender) {
  const Validated& validated = contender.folds.front();

  tried_.push_back(contender.score);
  std::optional<Validated>& best = best_[validated.model.is_linear() ? 1 : 0];
  if (!best || handicapped_error(validated) < handicapped_error(*best)) best = validated;
  progress_.advance(1);
  return handicapped_error(validated);
}

// Adds hidden states until two orders in a row gain nothing, or the model is accurate enough.
void StateSpaceSearch::search_linear() {
  double least = kInfinity;
  int failures = 0;
  for (const int order : orders()) {
    const Contender& rung = linear_.emplace_back(from_regressions({outputs_, order}));
    enter(rung);
    const double error = rung.folds.front().error * std::pow(tuning::kHiddenStateCost, order);
    failures = error < least ? 0 : failures + 1;
    least = std::min(least, error);
    if (failures == 2 || error < tuning::kAmpleAccuracy) break;
  }
}

// The subspace's states are only approximate, so regressions on them cannot tell which products
// matter. Models with hidden states therefore grow from linear ones.
void StateSpaceSearch::search_hidden_states() {
  const double to_beat = best(false) == nullptr ? kInfinity : handicapped_error(*best(false));
  std::optional<Contender> base;
  std::optional<Contender> layered;
  std::optional<Contender> larger;  // It is nearly as good already, and may have more to gain.
  double least = kInfinity;
  int failures = 0;
  for (const int order : orders()) {
    const auto too_low = [&](const Contender& rung) {
      return rung.folds.front().model.hidden() == order &&
             rung.folds.front().error > tuning::kOrderTooLow * best(true)->error;
    };
    const bool wanted = options_.hidden_states
                            ? order > 0
                            : order > 0 && order <= std::max(tuning::kMostScoutedStates,
                                                             best(true)->model.hidden());
    if (!wanted || std::any_of(linear_.begin(), linear_.end(), too_low)) continue;
    Contender start = from_regressions({outputs_, order, true});
    Contender next = with_layer(start, tuning::kScoutingIterations);
    const double error = enter(next);
    const bool gains = tuning::kStillLearning * error < least;
    if (error < tuning::kStillLearning * least) larger = next;
    if (gains) {
      least = error;
      base = std::move(start);
      layered = std::move(next);
    }
    failures = gains ? 0 : failures + 1;
    const int patience = least < tuning::kNoRoomForHiddenStates ? 1 : 2;
    if (failures == patience || least < tuning::kAmpleAccuracy ||
        least > tuning::kHopeless * to_beat)
      break;
  }
  if (!(least < tuning::kHopeless * to_beat)) return;
  try_monomials(*base);
  if (best(false)->error < tuning::kAmpleAccuracy) return;
  const bool plenty = total_samples(data_.runs) > tuning::kRolloutSamples;
  enter(grown(plenty ? *larger : *layered, tuning::kLongIterations, [](Validated&) {}));
}

void StateSpaceSearch::try_monomials(const Contender& base) {
  const StateSpace& model = base.folds.front().model;
  const double room = std::min<double>(
      tuning::kMostMonomialCoefficients,
      static_cast<double>(total_samples(data_.runs)) / tuning::kSamplesPerCoefficient);
  for (const int degree : {2, 3}) {
    if (monomial_count(model.map.view().arguments(), degree) * model.states() > room) break;
    // On few data every fold is fitted, and a long fit is cheap.
    enter(grown(base, folds_ > 1 ? tuning::kLongIterations : tuning::kScoutingIterations,
                [&](Validated& validated) {
                  validated.model.add_monomials(degree);
                  validated.damping = tuning::kGrowthDamping;
                }));
  }
}

// The first guess also shows how far ahead the plant can be predicted, and so sets how all models
// are judged.
StateSpaceSearch::Contender StateSpaceSearch::fit_products() {
  const auto terms = static_cast<int>(std::clamp<std::int64_t>(
      total_samples(data_.runs) / tuning::kSamplesPerTerm, 1, tuning::kMostTermsInRow));
  std::vector<Validated> guesses(options_.vocabulary.features.empty() ? 1 : 2);
  parallel_for(count(guesses), [&](int g) {
    guesses[g] = guess({outputs_, 0, true, terms, g == 1}, 0);
  });
  judged_ = plan_segments(guesses[0].model, data_.runs,
                          {options_.horizon, kObserverWarmUp, tuning::kJudgedSamples, true});
  // Of one step, which chance moves the least.
  const auto error = [&](const Validated& validated) {
    const ErrorSums sums = PredictionError(data_, judged_, 0).evaluate(validated.model).held_out;
    return dot(sums.absolute.row(kOneStep), reciprocal(data_.spread)) +
           tuning::kStepErrorFloor * sums.samples(kOneStep, 0);
  };
  const double cost = options_.vocabulary.lifting.custom.names.empty() ? tuning::kEigenfunctionCost
                                                                       : tuning::kCustomFeatureCost;
  const Validated& first =
      cost * error(guesses.back()) < error(guesses[0]) ? guesses.back() : guesses[0];
  return contend(tuning::kBriefIterations,
                 [&](int fold) { return fold == 0 ? first : guess(first.structure, fold); });
}

StateSpaceSearch::Contender StateSpaceSearch::with_friction_if_better(Contender smooth) {
  const double to_beat = enter(smooth);
  if (options_.vocabulary.reversals.empty() || smooth.folds.front().error < tuning::kAmpleAccuracy)
    return smooth;
  Structure structure = smooth.folds.front().structure;
  structure.friction = true;
  Contender rough =
      contend(tuning::kScoutingIterations, [&](int fold) { return guess(structure, fold); });
  return rough.folds.front().model.units() > 0 && enter(rough) < to_beat ? rough : smooth;
}

void StateSpaceSearch::run() {
  progress_.begin("fitting state-space models", 2 * count(orders()));
  if (!options_.nonlinear || options_.hidden_states > 0) {
    const Validated guide = guess({outputs_, options_.hidden_states.value_or(0)}, 0);
    judged_ = plan_segments(guide.model, data_.runs,
                            {options_.horizon, kObserverWarmUp, tuning::kJudgedSamples, true});
    search_linear();
    if (options_.nonlinear) search_hidden_states();
    return;
  }
  const Contender products = with_friction_if_better(fit_products());
  const double error = products.folds.front().error;
  // Hidden states would have shown in a model this accurate, or in the linear ones.
  if (error < tuning::kNoRoomForHiddenStates) {
    enter(from_regressions({outputs_}));
  } else {
    search_linear();
    if (options_.kinematic_rows == 0 || best(true)->model.hidden() > 0) search_hidden_states();
  }
  const Validated* leader = best(false) != nullptr ? best(false) : best(true);
  if (error > tuning::kAmpleAccuracy && error < tuning::kHopeless * leader->error) {
    enter(with_layer(products, tuning::kScoutingIterations));
  }
}

const Validated* StateSpaceSearch::best(bool linear) const {
  const std::optional<Validated>& found = best_[linear ? 1 : 0];
  return found ? &*found : nullptr;
}

double StateSpaceSearch::nonlinearity_cost() const {
  return tuning::kNonlinearityCost *
         std::max(1.0, parameter_cost(best(false)->model) / parameter_cost(best(true)->model));
}

const Validated& StateSpaceSearch::most_accurate() const {
  const bool nonlinear =
      best(false) != nullptr && nonlinearity_cost() * best(false)->error < best(true)->error;
  return *best(!nonlinear);
}

StateSpace StateSpaceSearch::refit(const Validated& validated) const {
  Validated copy = validated;
  train(copy, kNoFold, tuning::kBriefIterations);
  return std::move(copy.model);
}

// Products are chosen afresh, since it is in that choice that models differ beyond the logs. Hidden
// states and layers take too long to find again, and carry on from where they are.
Validated StateSpaceSearch::without_fold(const Validated& validated, int fold) const {
  const bool afresh = fold > 0 && validated.model.hidden() == 0 && !validated.layered;
  Validated result = afresh ? guess(validated.structure, fold) : validated;
  if (fold > 0) train(result, fold, tuning::kBriefIterations, afresh);
  judge(PredictionError(data_, judged_, fold).evaluate(result.model).held_out, result);
  return result;
}

}  // namespace keedmd::detail
