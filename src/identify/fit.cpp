// A fit from end to end: prepare the data, choose a lifted model, let a state-space model challenge
// it if the options allow, and judge the winner.
#include "keedmd/fit.hpp"

#include <cmath>

#include "base/check.hpp"
#include "base/parallel.hpp"
#include "control/frontiers.hpp"
#include "control/settings.hpp"
#include "control/step_cost.hpp"
#include "data/columns.hpp"
#include "identify/diagnostics.hpp"
#include "identify/nominal/nominal.hpp"
#include "identify/options.hpp"
#include "identify/selection/candidates.hpp"
#include "identify/selection/selection.hpp"
#include "identify/state_space/assemble.hpp"
#include "identify/state_space/search.hpp"
#include "identify/tuning.hpp"
#include "linalg/algebra.hpp"

namespace keedmd {

using namespace detail;

namespace {

// A nonlinear model's companion is linear, and uses eigenfunctions only if the nominal loop is
// stable. That is what the automatic method does.
FitOptions lifted_options(FitOptions options) {
  if (options.dynamics != Dynamics::nonlinear) return options;
  options.dynamics = Dynamics::linear;
  if (options.method == Method::keedmd) options.method = Method::automatic;
  return options;
}

bool needs_stable_loop(const FitOptions& options) {
  return options.method == Method::keedmd || options.degree || options.max_power;
}

// Where the automatic method must give a lifted model, past samples stand in for hidden states.
FitOptions with_delays(const Logs& logs, FitOptions options, Progress& progress) {
  if (options.method != Method::automatic || fits_state_space(options) || options.output_delays)
    return options;
  FitOptions search = options;
  search.dynamics = Dynamics::nonlinear;
  const TrainingSet set = prepare_training_set(logs, search, progress);
  const Embedding& embedding = set.model_template.embedding;
  const StateSpace found = search_state_space(set, make_records(set, {}), search, progress).model;
  const int lags = (found.hidden() + found.velocities + embedding.measured - 1) / embedding.measured;
  options.output_delays = std::max(0, lags - embedding.warm_up());
  if (!options.input_delays) options.input_delays = std::max(lags, embedding.input_delays);
  return options;
}

class Fit {
 public:
  Fit(const Logs& logs, const FitOptions& options, Progress& progress)
      : logs_(logs),
        options_(options),
        lifted_options_(lifted_options(options)),
        progress_(progress),
        set_(prepare_training_set(logs, options, progress)),
        trainer_(set_, lifted_options_, progress) {}

  ModelData run() {
    if (needs_stable_loop(lifted_options_)) check_closed_loop(set_.model_template.nominal);
    if (options_.mpc) check_controller();
    if (fits_state_space(options_)) {
      fit_state_space();
      if (model_.embedding.controls() > 0) note_step_cost();
    } else {
      selection_ = select_model(set_, lifted_options_, trainer_, progress_);
      take_lifted_model();
      keep_lifted_model();
    }
    progress_.advance(1);
    return std::move(model_);
  }

 private:
  // A mistake in it would otherwise show only as candidates that all control badly.
  void check_controller() const {
    const ModelData& shared = set_.model_template;
    ModelData nominal = nominal_model(shared.nominal, shared.dt, shared.columns);
    nominal.summary.horizon = set_.horizon;
    MpcOptions mpc = options_.mpc.value_or(MpcOptions{});
    mpc.outputs.clear();
    mpc.bound_confidence = 0;
    mpc.adapt = false;
    check_settings(ModelData::wrap(std::move(nominal)), mpc);
  }

  void take_lifted_model() {
    const Candidate& candidate = selection_.chosen.candidate;
    model_ = std::move(selection_.model);
    if (!all_finite(model_.transition.values())) {
      fail("the fit did not give a finite model; check the logs for wild values");
    }
    model_.dmdc =
        candidate == kLinear ? model_.transition : trainer_.train(kLinear, set_.runs).transition;
    const Spread inputs = spread_of(set_.runs, &Run::u);
    model_.input_range =
        shifted(stacked({as_row(inputs.least), as_row(inputs.most)}), model_.nominal.u_equilibrium);
    model_.frontiers = find_frontiers(model_, set_.runs);
    Summary& summary = model_.summary;
    summary.method = candidate.method();
    summary.recipe = options_.recipe == Recipe::paper ? "paper" : "default";
    summary.description = selection_.chosen.score.name;
    summary.seed = options_.seed;
    summary.horizon = set_.horizon;
    summary.candidates = selection_.tried;
    summary.training_loss = trainer_.network(candidate).loss;
  }

  void keep_lifted_model() {
    const Trial& chosen = selection_.chosen;
    model_.riccati_transition = std::move(selection_.riccati_transition);
    Summary& summary = model_.summary;
    extend(summary.notes, selection_.notes);
    extend(summary.warnings, selection_.warnings);
    if (options_.method != Method::dmdc && !chosen.candidate.lifts()) {
      summary.notes.emplace_back(
          "No lifting did clearly better on held-out data, so this model has none.");
    }
    judge(chosen.candidate, [&](int horizon) {
      return held_out_errors(chosen.model, set_.measured.held_out, horizon);
    });
  }

  void fit_state_space() {
    const Records records = make_records(set_, options_.custom);
    const SearchResult found = search_state_space(set_, records, options_, progress_);
    selection_.chosen.candidate = kLinear;
    selection_.model = trainer_.train(kLinear, set_.runs);
    take_lifted_model();
    extend(model_.summary.candidates, found.tried);
    const ModelData validated = assemble(without_fold(found, records, 0), records, model_);
    model_ = assemble(found.model, records, std::move(model_));
    judge(kLinear, [&](int horizon) { return fold_errors(validated, set_, records, 0, horizon); });
  }

  void note_step_cost() {
    const double operations = rounded(step_operations(model_, set_.horizon), 2);
    model_.summary.notes.push_back(fmt::format(
        "A control step over {} samples takes about {:.0f} multiply-adds, or some {:.0f} us on a "
        "desktop core.",
        set_.horizon, operations,
        std::max(1.0, rounded(step_microseconds(model_, set_.horizon), 1))));
  }

  // The chosen model beside the baselines, on held-out data as they were measured.
  template <class ErrorsOver>
  void judge(const Candidate& candidate, const ErrorsOver& errors_over) {
    Summary& summary = model_.summary;
    const Errors own = errors_over(set_.horizon);
    summary.held_out = {score_of("this model", {own}, set_.spread)};
    summary.held_out_windows = own.windows;
    model_.error_by_step = own.squares;
    for (double& value : model_.error_by_step.values()) value = std::sqrt(value / own.windows);

    const auto add = [&](const char* name, const ModelData& baseline) {
      summary.held_out.push_back(score_of(
          name, {held_out_errors(baseline, set_.measured.held_out, set_.horizon)}, set_.spread));
    };
    add("DMDc", trainer_.train(kLinear, set_.measured.training));
    add("nominal", nominal_model(model_.nominal, model_.dt, model_.columns));
    diagnose(set_, options_, candidate,
             score_of("", {errors_over(set_.fit_horizon)}, set_.spread).error, model_);
  }

  const Logs& logs_;
  const FitOptions& options_;
  FitOptions lifted_options_;
  Progress& progress_;
  TrainingSet set_;
  Trainer trainer_;
  Selection selection_;
  ModelData model_;
};

}  // namespace

FitResult fit(const Logs& logs, const FitOptions& options) {
  check_logs(logs);
  check_fit_options(options, logs.columns);
  const Nominal& given = options.nominal;
  if (needs_stable_loop(lifted_options(options)) && given.A.rows() > 0 &&
      given.B.cols() == given.K.rows() && !given.K.empty()) {
    check_closed_loop(given);
  }
  Progress progress(options.progress);
  ModelData data;
  FitOptions settled = options;
  if (options.mpc && options.horizon == 0) settled.horizon = options.mpc->horizon;
  with_threads(options.threads,
               [&] { data = Fit(logs, with_delays(logs, settled, progress), progress).run(); });
  const Model model = ModelData::wrap(std::move(data));
  return {model, model.summary()};
}

}  // namespace keedmd
