#include "learn/study.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "data/columns.hpp"
#include "data/resample.hpp"
#include "learn/delays.hpp"
#include "learn/nominal.hpp"
#include "learn/smoother.hpp"
#include "math/algebra.hpp"
#include "math/check.hpp"
#include "math/decompose.hpp"

namespace keedmd::detail {
namespace {

constexpr int kSelectionSamples = 120000;
constexpr int kUsualHorizon = 40;

Runs even_runs(const Logs& logs, const FitOptions& options, ModelData& blank) {
  Resampled even =
      resample(logs, {.dt = blank.dt,
                      .despike = options.despike.value_or(options.recipe == Recipe::standard),
                      .angle_origin = options.nominal.x_equilibrium});
  Names& notes = blank.summary.notes;
  notes.insert(notes.end(), even.notes.begin(), even.notes.end());
  blank.summary.warnings = even.warnings;
  blank.summary.samples = total_samples(even.runs);
  return std::move(even.runs);
}

// The horizon, once it is known that there are data enough to train on and to hold out.
int check_amount(const Runs& runs, const ModelData& blank, int asked) {
  const int warm_up = blank.embedding.warm_up();
  int longest = 0;
  std::int64_t steps = 0;
  for (const Run& run : runs) {
    longest = std::max(longest, run.samples() - 1 - warm_up);
    steps += std::max(0, run.samples() - 1 - warm_up);
  }
  const int needed = std::max(20, 4 * (blank.embedding.size() + blank.embedding.inputs));
  if (steps < needed) {
    fail("too few samples: the logs give {} steps of {} s, and even a linear model needs {}", steps,
         blank.dt, needed);
  }
  if (asked > longest) {
    fail("the horizon is {} steps, but the longest stretch without a gap has {}", asked, longest);
  }
  if (asked > 0) return asked;
  return static_cast<int>(std::min<std::int64_t>({kUsualHorizon, (longest + 1) / 2, steps / 10}));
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
  for (const Run& run : thinned(runs, 20000, 1)) parts.push_back(side_by_side(run.x, run.u));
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

Runs embedded(const Runs& runs, const ModelData& blank) {
  return embed(runs, blank.embedding, blank.dt, blank.nominal.x_equilibrium,
               blank.nominal.u_equilibrium, blank.embedding.warm_up());
}

std::vector<Runs> folds_of(const Runs& runs, int horizon) {
  std::vector<Runs> folds = deal_folds(runs, horizon);
  if (folds.size() < 2) {
    fail("too few samples to hold out a rollout of {} steps; shorten the horizon or log more",
         horizon);
  }
  return folds;
}

void set_scales(const Runs& runs, const FitOptions& options, Study& study) {
  const int n = study.blank.embedding.states();
  const Spread spread = spread_of(runs, &Run::x);
  const Matrix range = column_range(stacked({as_row(spread.least), as_row(spread.most)}), 0, n);
  study.blank.range = shifted(range, study.blank.nominal.x_equilibrium);
  study.spread.assign(spread.deviation.begin(), spread.deviation.begin() + n);
  for (int i = 0; i < n; ++i) {
    if (!(study.spread[i] > 1e-9 * max_abs(column_range(range, i, 1)))) {
      fail("{} is constant, so nothing can be learned about it",
           state_names(study.blank.columns)[i]);
    }
  }
  study.features = {study.spread, false, options.budget, options.custom, options.seed};
}

// The paper scales a box that holds the data to the unit cube.
void use_box(const FitOptions& options, Study& study) {
  study.features.paper = options.recipe == Recipe::paper;
  const Matrix range = shifted(study.blank.range, study.blank.nominal.x_equilibrium, -1);
  for (int i = 0; i < range.cols() && study.features.paper; ++i) {
    study.features.scale[i] = max_abs(column_range(range, i, 1));
  }
  if (!options.box.empty()) study.features.scale = options.box;
}

// Completes the nominal model, and returns the share of the data smoothed if it needed that.
std::optional<Runs> understand(const Runs& share, const FitOptions& options, Study& study,
                               Progress& progress) {
  ModelData& blank = study.blank;
  ModelData plain = blank;
  plain.embedding = default_embedding(blank.columns, {});
  Runs runs = embedded(share, plain);
  const auto fit_plant = [&] {
    progress.begin("estimating the nominal model");
    return fit_surrogate(plain, study.features, hold_out(folds_of(runs, study.horizon), 0));
  };
  Surrogate plant = fit_plant();

  std::optional<Runs> smooth;
  const bool may_smooth = options.recipe == Recipe::standard && options.method != Method::dmdc &&
                          !plain.embedding.derive_velocity;
  if (options.smooth ? *options.smooth : may_smooth && looks_noisy(plant, runs)) {
    blank.summary.noise = smooth_states(plant, study.features, study.horizon, runs, progress);
    blank.summary.notes.emplace_back("The states are noisy, and were smoothed for training.");
    smooth = share;
    for (int r = 0; r < count(runs); ++r)
      (*smooth)[r].x = shifted(runs[r].x, plain.nominal.x_equilibrium);
    plant = fit_plant();
  }
  blank.nominal =
      complete_nominal(options.nominal, plant.model, runs, study.horizon, blank.summary.notes);
  return smooth;
}

// Prediction and control take an angle on the turn nearest the equilibrium, so the fit must too.
bool starts_on_other_turns(const Runs& runs, const ModelData& blank) {
  for (const int i : angle_indices(blank.columns)) {
    for (const Run& run : runs) {
      if (std::abs(run.x(0, i) - blank.nominal.x_equilibrium[i]) > std::numbers::pi) return true;
    }
  }
  return false;
}

// Once an unstable plant has amplified every small error, the cheapest way to fit closed-loop logs
// is to play the instability down. Such a model predicts those logs well, and drops the plant.
void limit_fit_horizon(Study& study) {
  constexpr double kMostGrowth = 12;
  const double rate = spectral_abscissa(study.blank.nominal.A) * study.blank.dt;
  study.fit_horizon = study.horizon;
  if (!(rate * study.horizon > std::log(kMostGrowth))) return;
  study.fit_horizon = std::max(1, static_cast<int>(std::log(kMostGrowth) / rate));
  if (!study.plant) return;
  study.blank.summary.notes.push_back(fmt::format(
      "The plant is unstable, so rollouts of {} steps were fitted and compared, rather than {}.",
      study.fit_horizon, study.horizon));
}

// A fold of one or two runs says little about the next run, so then every fold takes its turn.
std::vector<Split> splits_of(const std::vector<Runs>& folds, bool selects) {
  const bool plenty = count(folds[0]) >= 4 || total_samples(folds[0]) > 5000;
  std::vector<Split> splits(plenty || !selects ? 1 : folds.size());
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

Study prepare_study(const Logs& logs, const FitOptions& options, Progress& progress) {
  Study study;
  ModelData& blank = study.blank;
  blank.columns = logs.columns;
  blank.dt = options.dt > 0 ? options.dt : natural_period(logs);
  blank.embedding = default_embedding(logs.columns, options);
  check_range("the extended state's size", blank.embedding.size(), 1, kMaxLifted);
  blank.summary.notes = logs.notes;
  progress.begin("resampling");
  Runs all = even_runs(logs, options, blank);
  study.horizon = check_amount(all, blank, options.horizon);

  const Spread states = spread_of(all, &Run::x);
  const Spread inputs = spread_of(all, &Run::u);
  Names names = logs.columns.measured();
  check_varies(states, names, "leave it out");
  check_varies(inputs, logs.columns.input, "vary it in the logs, or leave it out");
  names.insert(names.end(), logs.columns.input.begin(), logs.columns.input.end());
  check_distinct(all, names);
  blank.nominal = provisional_equilibrium(options.nominal, logs.columns, states, inputs);

  const Runs share = thinned(all, kSelectionSamples, study.horizon);
  set_scales(embedded(share, blank), options, study);
  const std::optional<Runs> smooth = understand(share, options, study, progress);
  if (options.nominal.x_equilibrium.empty() && starts_on_other_turns(all, blank)) {
    FitOptions again = options;
    again.nominal.x_equilibrium = blank.nominal.x_equilibrium;
    all.clear();
    study = prepare_study(logs, again, progress);
    study.blank.summary.notes.emplace_back("x_equilibrium was estimated from the logs too.");
    return study;
  }
  if (options.method == Method::automatic) {
    blank.embedding = choose_delays(blank, study.features, smooth ? *smooth : share, study.horizon,
                                    options, progress);
  }

  const bool selects = options.recipe == Recipe::standard && options.method != Method::dmdc;
  study.measured = hold_out(folds_of(embedded(share, blank), study.horizon), 0);
  study.splits =
      splits_of(folds_of(embedded(smooth ? *smooth : share, blank), study.horizon), selects);
  if (smooth) all = *smooth;
  // Run by run, so that the data are never held twice.
  for (Run& run : all) {
    Runs one(1);
    std::swap(one.front(), run);
    for (Run& part : embedded(one, blank)) study.runs.push_back(std::move(part));
  }
  set_scales(study.runs, options, study);
  if (selects) study.plant = fit_surrogate(blank, study.features, study.splits.front());
  limit_fit_horizon(study);
  use_box(options, study);
  return study;
}

}  // namespace keedmd::detail
