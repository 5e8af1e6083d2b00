#include "identify/training_set.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "base/check.hpp"
#include "data/columns.hpp"
#include "data/resample.hpp"
#include "identify/nominal/nominal.hpp"
#include "identify/preprocess/smoother.hpp"
#include "identify/regression/stability.hpp"
#include "identify/state_space/timing.hpp"
#include "identify/tuning.hpp"
#include "linalg/algebra.hpp"
#include "linalg/decompose.hpp"

namespace keedmd::detail {
namespace {

bool selects(const FitOptions& options) {
  return options.recipe == Recipe::standard && options.method != Method::dmdc;
}

// The steps, up to `horizon`, for which an error that grows by exp(rate) in each stays tolerable.
int rollout_horizon(double rate, int horizon) {
  const double most = std::log(tuning::kMostErrorGrowth);
  return rate * horizon > most ? std::max(1, static_cast<int>(most / rate)) : horizon;
}

Runs even_runs(const Logs& logs, const FitOptions& options, ModelData& model_template) {
  Resampled even =
      resample(logs, {.dt = model_template.dt,
                      .despike = options.despike.value_or(options.recipe == Recipe::standard),
                      .angle_origin = options.nominal.x_equilibrium});
  Names& notes = model_template.summary.notes;
  notes.insert(notes.end(), even.notes.begin(), even.notes.end());
  model_template.summary.warnings = even.warnings;
  model_template.summary.samples = total_samples(even.runs);
  return std::move(even.runs);
}

// The horizon, once it is known that there are data enough to train on and to hold out.
int check_amount(const Runs& runs, const ModelData& model_template, int asked) {
  const int warm_up = model_template.embedding.warm_up();
  int longest = 0;
  std::int64_t steps = 0;
  for (const Run& run : runs) {
    longest = std::max(longest, run.samples() - 1 - warm_up);
    steps += std::max(0, run.samples() - 1 - warm_up);
  }
  const int needed =
      std::max(20, 4 * (model_template.embedding.size() + model_template.embedding.inputs));
  if (steps < needed) {
    fail("too few samples: the logs give {} steps of {} s, and even a linear model needs {}", steps,
         model_template.dt, needed);
  }
  if (asked > longest) {
    fail("the horizon is {} steps, but the longest stretch without a gap has {}", asked, longest);
  }
  if (asked > 0) return asked;
  return static_cast<int>(
      std::min<std::int64_t>({tuning::kUsualHorizon, (longest + 1) / 2, steps / 10}));
}

void check_varies(const Spread& spread, const Names& names, const char* advice) {
  for (int i = 0; i < count(names); ++i) {
    if (!std::isfinite(spread.deviation[i]) || spread.deviation[i] > 1e60) {
      fail("column \"{}\" reaches {:.3g}, which is too large to be a measurement", names[i],
           std::max(-spread.least[i], spread.most[i]));
    }
    if (spread.most[i] - spread.least[i] > 1e-12 * std::abs(spread.mean[i]) &&
        spread.deviation[i] > 1e-60)
      continue;
    fail("column \"{}\" is constant at {:.6g}, so nothing can be learned about it; {}", names[i],
         spread.mean[i], advice);
  }
}

// Two columns that move exactly together leave the model undetermined.
void check_distinct(const Runs& runs, const Names& names) {
  std::vector<Matrix> parts;
  for (const Run& run : thinned(runs, tuning::kRegressionSamples, 1))
    parts.push_back(side_by_side(run.x, run.u));
  const Matrix data = centred(stacked(parts));
  const Matrix correlation = unit_diagonal(transposed_times(data, data));
  for (int i = 0; i < count(names); ++i) {
    for (int j = 0; j < i; ++j) {
      if (std::abs(correlation(i, j)) < 1 - 1e-13) continue;
      fail(
          "columns \"{}\" and \"{}\" are duplicates: one is a multiple of the other. Leave one "
          "out, or log runs in which they move apart.",
          names[j], names[i]);
    }
  }
}

Runs embedded(const Runs& runs, const ModelData& model_template) {
  return embed(runs, model_template.embedding, model_template.dt,
               model_template.nominal.x_equilibrium, model_template.nominal.u_equilibrium,
               model_template.embedding.warm_up());
}

std::vector<Runs> folds_of(const Runs& runs, int horizon) {
  std::vector<Runs> folds = deal_folds(runs, horizon);
  if (folds.size() < 2) {
    fail("too few samples to hold out a rollout of {} steps; shorten the horizon or log more",
         horizon);
  }
  return folds;
}

void set_scales(const Runs& runs, const FitOptions& options, TrainingSet& set) {
  const int n = set.model_template.embedding.states();
  const Spread spread = spread_of(runs, &Run::x);
  const Matrix range = column_range(stacked({as_row(spread.least), as_row(spread.most)}), 0, n);
  set.model_template.range = shifted(range, set.model_template.nominal.x_equilibrium);
  set.spread.assign(spread.deviation.begin(), spread.deviation.begin() + n);
  for (int i = 0; i < n; ++i) {
    if (!(set.spread[i] > 1e-9 * max_abs(column_range(range, i, 1)))) {
      fail("{} is constant, so nothing can be learned about it",
           state_names(set.model_template.columns)[i]);
    }
  }
  set.features = {set.spread, false, options.budget, options.custom, options.seed};
}

// The paper scales a box that holds the data to the unit cube.
void use_box(const FitOptions& options, TrainingSet& set) {
  set.features.paper = options.recipe == Recipe::paper;
  const Matrix range =
      shifted(set.model_template.range, set.model_template.nominal.x_equilibrium, -1);
  for (int i = 0; i < range.cols() && set.features.paper; ++i) {
    set.features.scale[i] = max_abs(column_range(range, i, 1));
  }
  if (!options.box.empty()) set.features.scale = options.box;
}

// A polynomial that fits each step best may still have slopes that the plant has not, above all
// where the logs lack part of the state. So the equilibrium and the nominal model come from
// whichever has the best held-out rollouts: the surrogate, an affine model, or one that is linear
// about the provisional equilibrium.
ModelData linearization_source(const Surrogate& surrogate, const Split& split,
                               const TrainingSet& set) {
  std::vector<ModelData> models{surrogate.model};
  for (const FeatureSpec& spec : {FeatureSpec{}, kAffine})
    models.push_back(
        fit_surrogate(surrogate.model, set.features, split, spec, Dynamics::linear).model);
  const int horizon = rollout_horizon(std::log(spectral_radius(models.back())), set.horizon);
  Vector errors;
  for (const ModelData& model : models)
    errors.push_back(relifted_error(model, split.held_out, horizon, set.spread));
  return models[std::ranges::min_element(errors) - errors.begin()];
}

// Fits the surrogate, and completes the nominal model from it. Returns `share` smoothed, if it
// needed that.
std::optional<Runs> estimate_nominal(const Runs& share, const FitOptions& options, TrainingSet& set,
                                     Progress& progress) {
  ModelData& model_template = set.model_template;
  ModelData plain = model_template;
  plain.embedding = default_embedding(model_template.columns, {});
  Runs runs = embedded(share, plain);
  progress.begin("estimating the nominal model");
  Split split = hold_out(folds_of(runs, set.horizon), 0);
  Surrogate surrogate = fit_surrogate(plain, set.features, split);

  std::optional<Runs> smooth;
  const bool may_smooth = selects(options) && !plain.embedding.derive_velocity;
  if (options.smooth ? *options.smooth : may_smooth && looks_noisy(surrogate, runs)) {
    model_template.summary.noise =
        smooth_states(surrogate, set.features, set.horizon, runs, progress);
    model_template.summary.notes.emplace_back(kSmoothedNote);
    smooth = share;
    for (int r = 0; r < count(runs); ++r)
      (*smooth)[r].x = shifted(runs[r].x, plain.nominal.x_equilibrium);
    split = hold_out(folds_of(runs, set.horizon), 0);
    surrogate = fit_surrogate(plain, set.features, split);
  }
  model_template.nominal =
      complete_nominal(options.nominal, linearization_source(surrogate, split, set), runs,
                       set.horizon, model_template.summary.notes);
  if (selects(options)) set.surrogate = std::move(surrogate);
  return smooth;
}

// Again, in the final coordinates. Its shape is chosen anew only if past samples have been added.
void refit_surrogate(TrainingSet& set, Surrogate& surrogate) {
  const Split& split = set.splits.front();
  surrogate = surrogate.model.embedding.size() == set.model_template.embedding.size()
                  ? fit_surrogate(set.model_template, set.features, split, surrogate.spec,
                                  surrogate.model.kind())
                  : fit_surrogate(set.model_template, set.features, split);
  surrogate.rollout_error =
      relifted_error(surrogate.model, split.held_out, set.fit_horizon, set.spread);
}

// The logs show a stable plant if the slowest mode of a linear fit halves within the longest run (a
// slower one may be an integrator), and no instability has cut the rollouts short.
void limit_radius(TrainingSet& set) {
  ModelData linear = set.model_template;
  linear.lifting = Lifting::identity(linear.embedding.size(), set.spread);
  linear.transition = regress_freely(linear, {moments_of(linear, set.splits.front().training)}, {});
  const double radius = spectral_radius(linear);
  if (set.fit_horizon == set.horizon && std::pow(radius, longest_run(set.runs)) < 0.5)
    set.radius_limit = std::pow(radius, 1 / tuning::kSlowestModeFactor);
}

// Prediction and control take an angle on the turn nearest the equilibrium, so the fit must too.
bool starts_on_other_turns(const Runs& runs, const ModelData& model_template) {
  for (const int i : angle_indices(model_template.columns)) {
    for (const Run& run : runs) {
      if (std::abs(run.x(0, i) - model_template.nominal.x_equilibrium[i]) > std::numbers::pi)
        return true;
    }
  }
  return false;
}

void limit_fit_horizon(TrainingSet& set) {
  const double rate = spectral_abscissa(set.model_template.nominal.A) * set.model_template.dt;
  set.fit_horizon = rollout_horizon(rate, set.horizon);
  if (set.fit_horizon == set.horizon || !set.surrogate) return;
  set.model_template.summary.notes.push_back(
      fmt::format("The plant is unstable at its equilibrium, so rollouts of {} steps were fitted "
                  "and compared, rather than {}.",
                  set.fit_horizon, set.horizon));
}

// A fold of one or two runs says little about the next run, so then every fold takes its turn.
std::vector<Split> splits_of(const std::vector<Runs>& folds, const FitOptions& options) {
  const bool ample =
      count(folds[0]) >= tuning::kAmpleFoldRuns || total_samples(folds[0]) > tuning::kScoredWindows;
  std::vector<Split> splits(ample || !selects(options) ? 1 : folds.size());
  for (int f = 0; f < count(splits); ++f) splits[f] = hold_out(folds, f);
  return splits;
}

}  // namespace

Embedding default_embedding(const Columns& columns, const FitOptions& options) {
  Embedding embedding = plain_embedding(columns);
  embedding.output_delays = options.output_delays.value_or(0);
  // A backward difference lags by half a step, so the previous input is still to show in it.
  const int lag = embedding.derive_velocity ? 1 : 0;
  embedding.input_delays = embedding.inputs > 0 ? options.input_delays.value_or(lag) : 0;
  return embedding;
}

TrainingSet prepare_training_set(const Logs& logs, const FitOptions& options, Progress& progress) {
  TrainingSet set;
  ModelData& model_template = set.model_template;
  model_template.columns = logs.columns;
  model_template.dt = options.dt > 0 ? options.dt : natural_period(logs);
  model_template.embedding = default_embedding(logs.columns, options);
  check_range("the extended state's size", model_template.embedding.size(), 1, kMaxLifted);
  model_template.summary.notes = logs.notes;
  progress.begin("resampling");
  Runs all = even_runs(logs, options, model_template);
  set.horizon = check_amount(all, model_template, options.horizon);

  const Spread states = spread_of(all, &Run::x);
  const Spread inputs = spread_of(all, &Run::u);
  Names names = logs.columns.measured();
  check_varies(states, names, "leave it out");
  const Names acting = acting_names(logs.columns);
  check_varies(inputs, acting, "vary it in the logs, or leave it out");
  names.insert(names.end(), acting.begin(), acting.end());
  check_distinct(all, names);
  set.logged = thinned(all, tuning::kSelectionSamples, set.horizon);
  all = settle_timing(std::move(all), options, model_template);
  set.horizon = check_amount(all, model_template, options.horizon);
  model_template.nominal = provisional_equilibrium(options.nominal, logs.columns, states, inputs);

  const Runs share = thinned(all, tuning::kSelectionSamples, set.horizon);
  set_scales(embedded(share, model_template), options, set);
  const std::optional<Runs> smooth = estimate_nominal(share, options, set, progress);
  if (options.nominal.x_equilibrium.empty() && starts_on_other_turns(all, model_template)) {
    FitOptions again = options;
    again.nominal.x_equilibrium = model_template.nominal.x_equilibrium;
    all.clear();
    set = prepare_training_set(logs, again, progress);
    set.model_template.summary.notes.emplace_back("x_equilibrium was estimated from the logs too.");
    return set;
  }

  set.measured = hold_out(folds_of(embedded(share, model_template), set.horizon), 0);
  set.splits =
      splits_of(folds_of(embedded(smooth ? *smooth : share, model_template), set.horizon), options);
  if (smooth) all = *smooth;
  // Run by run, so that the data are never held twice.
  for (Run& run : all) {
    Runs one(1);
    std::swap(one.front(), run);
    for (Run& part : embedded(one, model_template)) set.runs.push_back(std::move(part));
  }
  set_scales(set.runs, options, set);
  limit_fit_horizon(set);
  if (set.surrogate) {
    refit_surrogate(set, *set.surrogate);
    limit_radius(set);
  }
  use_box(options, set);
  return set;
}

}  // namespace keedmd::detail
