#include "identify/state_space/stage.hpp"

#include <algorithm>
#include <numbers>

#include "base/parallel.hpp"
#include "base/text.hpp"
#include "data/columns.hpp"
#include "identify/options.hpp"
#include "identify/selection/control_check.hpp"
#include "identify/state_space/lags.hpp"
#include "identify/state_space/tuning.hpp"
#include "model/rollout.hpp"
#include "model/stepper.hpp"

namespace keedmd::detail {
namespace {

// Undoes the cutting into blocks.
Runs rejoined(const Split& split) {
  Runs parts = split.training + split.held_out;
  std::sort(parts.begin(), parts.end(), [](const Run& a, const Run& b) {
    return std::pair(a.episode, a.first) < std::pair(b.episode, b.first);
  });
  Runs runs;
  for (Run& part : parts) {
    part.reference = {};
    if (runs.empty() || runs.back().episode != part.episode ||
        runs.back().first + runs.back().samples() != part.first) {
      runs.push_back(std::move(part));
      continue;
    }
    runs.back().x = stacked({runs.back().x, part.x});
    runs.back().u = stacked({runs.back().u, part.u});
  }
  return runs;
}

// The stretches of `runs` that `parts` cover, less each run's first `skip` samples.
Runs cut_like(const Runs& runs, const Runs& parts, int skip) {
  Runs result;
  for (const Run& part : parts) {
    const auto after = std::partition_point(runs.begin(), runs.end(), [&](const Run& run) {
      return std::pair(run.episode, run.first) <= std::pair(part.episode, part.first);
    });
    const Run& run = *(after - 1);
    const int first = std::max(skip, part.first - run.first);
    const int end = part.first - run.first + part.samples();
    if (first < end) result.push_back(slice(run, first, end - first));
  }
  return result;
}

// Embedded runs with room for a model's hidden states.
Runs with_room(Runs runs, int hidden) {
  for (Run& run : runs) run.x = side_by_side(run.x, Matrix(run.samples(), hidden));
  return runs;
}

Vocabulary vocabulary_of(const ModelData& lifted) {
  Vocabulary vocabulary{
      angle_indices(lifted.columns), {}, lifted.lifting, {}, count(lifted.columns.position)};
  // Under a radian and a half, a polynomial does as well. A position may make many turns.
  constexpr double kLeastSwing = 1.5;
  for (int i = 0; i < lifted.embedding.measured; ++i) {
    const double swing = lifted.range(1, i) - lifted.range(0, i);
    const bool position = i < count(lifted.columns.position);
    const double turns = position ? 16 : lifted.columns.position.empty() ? 2 : 0;
    if (swing > kLeastSwing && swing < 2 * std::numbers::pi * turns &&
        !contains(vocabulary.angles, i)) {
      vocabulary.possible_angles.push_back(i);
    }
    if (!position && !contains(vocabulary.angles, i) && lifted.range(0, i) < 0 &&
        lifted.range(1, i) > 0)
      vocabulary.reversals.push_back({i, -lifted.nominal.x_equilibrium[i]});
  }
  // The features read derived velocities, which a state-space model does without.
  if (lifted.embedding.derive_velocity) return vocabulary;
  const auto lifting = lifted.lifting.view();
  const int custom_at = lifting.principal + 2 * lifting.angles + lifting.radial;
  for (int f = 0; f < lifting.principal && lifting.custom == 0; ++f)
    vocabulary.features.push_back(f);
  for (int f = 0; f < lifting.custom; ++f) vocabulary.features.push_back(custom_at + f);
  return vocabulary;
}

SearchOptions search_options(const TrainingSet& set, const FitOptions& options,
                             const ModelData& lifted) {
  const bool asked = options.dynamics == Dynamics::nonlinear;
  return {.horizon = set.horizon,
          .nonlinear = asked || (options.method == Method::automatic &&
                                 options.dynamics != Dynamics::linear),
          .hidden_states = options.hidden_states,
          .kinematic_rows = count(lifted.columns.velocity),
          .feedthrough = !lifted.feedthrough.empty(),
          .vocabulary = vocabulary_of(lifted),
          .seed = options.seed};
}

std::vector<Runs> held_out_parts(const TrainingSet& set) {
  std::vector<Runs> parts{set.measured.held_out};
  for (int fold = 1; fold < count(set.splits); ++fold) parts.push_back(set.splits[fold].held_out);
  if (count(parts) > 1) return parts;
  return parts + deal_folds(set.measured.training, set.horizon);
}

}  // namespace

bool fits_state_space(const FitOptions& options) {
  return options.dynamics == Dynamics::nonlinear || options.hidden_states > 0 ||
         (options.method == Method::automatic && options.dynamics != Dynamics::bilinear &&
          !pins_lifting(options));
}

StateSpaceStage::StateSpaceStage(const TrainingSet& set, const FitOptions& options,
                                 const ModelData& lifted, double lifted_error, Progress& progress)
    : set_(set),
      options_(options),
      lifted_(lifted),
      lifted_error_(lifted_error),
      progress_(progress),
      runs_(rejoined(set.measured)),
      search_(runs_, lifted.embedding.measured, held_out_parts(set),
              search_options(set, options, lifted), progress) {
  search_.run();
}

Errors StateSpaceStage::held_out_errors(const Validated& validated, int horizon) const {
  const ModelData model = assemble(validated.model, lifted_);
  const Runs measured =
      with_room(acting_runs(runs_, {}, validated.model.feedthrough), model.embedding.hidden);
  const Runs& parts = set_.measured.held_out;
  const int skip = model.embedding.hidden > 0
                       ? std::clamp(longest_run(parts) - 1 - horizon, 0, kObserverWarmUp)
                       : 0;
  const Runs truth = cut_like(measured, parts, skip);
  const std::vector<Span> spans = some_windows(truth, horizon, tuning::kScoredWindows);
  return {
      squared_errors(model, cut_like(estimated_runs(model, measured), parts, skip), truth, spans),
      count(spans)};
}

// Null stands for the lifted model. The search does not judge that, so its error over long
// rollouts is taken to grow as the linear model's does.
double StateSpaceStage::error_of(const Validated* validated) const {
  if (validated != nullptr) return validated->error + tuning::kNegligibleError;
  const Validated& linear = *search_.best(true);
  const Errors errors = detail::held_out_errors(lifted_, set_.measured.held_out, set_.fit_horizon);
  const double error =
      search_.folds() > 1 ? lifted_error_ : score_of("", {errors}, set_.spread).error;
  return error * linear.error / linear.horizon_error + tuning::kNegligibleError;
}

// What the cheap model's MPC costs on the nonlinear model, over what that model's own MPC does. A
// model's error can happen to make up for a short horizon, so the worse ratio counts of two: with
// no terminal cost and with one.
double StateSpaceStage::control_ratio(const Validated* cheap, const Validated& nonlinear,
                                      const ModelData& dmdc) const {
  progress_.begin("comparing the controllers");
  ModelData lifted = lifted_;
  lifted.dmdc = dmdc.transition;
  const ModelData plant = assemble(nonlinear.model, lifted);
  const ModelData model = cheap == nullptr ? lifted : assemble(cheap->model, lifted);
  const Runs runs = estimated_runs(plant, with_room(runs_, plant.embedding.hidden));
  Vector ratios(options_.mpc ? 1 : 2);
  parallel_for(count(ratios), [&](int terminal) {
    const auto cost = [&](const ModelData& used) {
      return control_cost(used, plant, runs, set_.horizon, terminal == 1 ? used.dmdc : Matrix(),
                          options_.mpc);
    };
    ratios[terminal] = cost(model) / cost(plant);
  });
  return std::fmax(ratios.front(), ratios.back());  // NaN where neither model has such a cost.
}

// Long rollouts count in the search, but a controller lives by those over its horizon.
const Validated* StateSpaceStage::choose(const ModelData& dmdc, Names& notes) const {
  Names reasons;
  const Validated* chosen = compare(dmdc, reasons);
  const auto error = [&](const Errors& errors) {
    return score_of("", {errors}, set_.spread).error;
  };
  const bool asked = options_.dynamics == Dynamics::nonlinear || options_.hidden_states > 0;
  if (chosen != nullptr && !asked &&
      loses_to_baseline(
          error(held_out_errors(*chosen, set_.horizon)),
          error(detail::held_out_errors(dmdc, set_.measured.held_out, set_.horizon)))) {
    notes.emplace_back(
        "The dynamics are linear, since the best state-space model predicts worse than DMDc over "
        "the horizon.");
    return nullptr;
  }
  extend(notes, reasons);
  return chosen;
}

const Validated* StateSpaceStage::compare(const ModelData& dmdc, Names& notes) const {
  const Validated* nonlinear = search_.best(false);
  const Validated* cheap = search_.best(true);
  if (options_.dynamics == Dynamics::nonlinear) {
    if (nonlinear != nullptr) return nonlinear;
    notes.emplace_back(
        "No nonlinear term explains anything in these logs, so the model is linear.");
    return cheap;
  }

  // An observer also keeps noise out of the inputs, so a model that has one wins a tie.
  const double margin =
      cheap->model.filters ? tuning::kNonlinearityCost : 1 / tuning::kHiddenStateCost;
  if (!(options_.hidden_states > 0) && margin * error_of(nullptr) < error_of(cheap))
    cheap = nullptr;
  if (nonlinear == nullptr) return cheap;

  const double own = error_of(cheap);
  const double best = error_of(nonlinear);
  const std::string errors = fmt::format(
      "{} of the data's spread over short and long rollouts, against {}",
      percent(best - tuning::kNegligibleError), percent(own - tuning::kNegligibleError));
  if (own < search_.nonlinearity_cost() * best || own < tuning::kAmpleAccuracy) {
    notes.push_back(
        fmt::format("The dynamics are linear, since a nonlinear model is not clearly more "
                    "accurate: its error is {}.",
                    errors));
    return cheap;
  }
  if (lifted_.embedding.controls() == 0 ||
      (!options_.mpc && own > best + tuning::kPredictsAsWell)) {
    notes.push_back(fmt::format(
        "The dynamics are nonlinear, since no linear model comes near: the error is {}.", errors));
    return nonlinear;
  }
  const double ratio = control_ratio(cheap, *nonlinear, dmdc);
  const bool as_good = ratio <= tuning::kControlsAsWell;
  notes.push_back(
      fmt::format("The dynamics are {}. A nonlinear model has an error of {}, and in closed loop "
                  "on it the best linear model's MPC costs {:.3f} times as much as its own.",
                  as_good ? "linear, which is as good and far cheaper to run"
                          : "nonlinear, which controls better",
                  errors, ratio));
  return as_good ? cheap : nonlinear;
}

}  // namespace keedmd::detail
