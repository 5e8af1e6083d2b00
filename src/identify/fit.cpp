// A fit from end to end: prepare the data, search for the state-space and the lifted models that
// the options allow, and judge the winner.
#include "keedmd/fit.hpp"

#include <cmath>

#include "base/check.hpp"
#include "base/parallel.hpp"
#include "control/frontiers.hpp"
#include "control/settings.hpp"
#include "control/step_cost.hpp"
#include "data/columns.hpp"
#include "identify/diagnostics.hpp"
#include "identify/findings.hpp"
#include "identify/nominal/nominal.hpp"
#include "identify/options.hpp"
#include "identify/selection/candidates.hpp"
#include "identify/selection/selection.hpp"
#include "identify/state_space/assemble.hpp"
#include "identify/state_space/likelihood/refine.hpp"
#include "identify/state_space/search.hpp"
#include "identify/state_space/standing.hpp"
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
  const int lags =
      (found.hidden() + found.velocities + embedding.measured - 1) / embedding.measured;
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
      take_lifted_model(set_, trainer_);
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

  void take_lifted_model(const TrainingSet& set, const Trainer& trainer) {
    const Candidate& candidate = selection_.chosen.candidate;
    model_ = std::move(selection_.model);
    if (!all_finite(model_.transition.values())) {
      fail("the fit did not give a finite model; check the logs for wild values");
    }
    model_.dmdc =
        candidate == kLinear ? model_.transition : trainer.train(kLinear, set.runs).transition;
    const Spread inputs = spread_of(set.runs, &Run::u);
    model_.input_range =
        shifted(stacked({as_row(inputs.least), as_row(inputs.most)}), model_.nominal.u_equilibrium);
    model_.frontiers = find_frontiers(model_, set.runs);
    Summary& summary = model_.summary;
    summary.method = candidate.method();
    summary.recipe = options_.recipe == Recipe::paper ? "paper" : "default";
    summary.description = selection_.chosen.score.name;
    summary.seed = options_.seed;
    summary.horizon = set.horizon;
    summary.candidates = selection_.tried;
    summary.training_loss = trainer.network(candidate).loss;
  }

  void keep_lifted_model() {
    const Trial& chosen = selection_.chosen;
    model_.riccati_transition = std::move(selection_.riccati_transition);
    Summary& summary = model_.summary;
    if (options_.dead_time.empty()) note_timing(model_);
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
    const bool lifts = lifting_may_pay(found.model, records);
    const std::vector<int> dead_time = dead_time_of(found.model, records.inputs());
    const bool retimed = dead_time != ModelData::wrap(set_.model_template).dead_time();
    if (retimed) {
      // The companion must see the inputs when the winner does.
      FitOptions options = options_;
      options.dead_time = dead_time;
      options.nominal = set_.model_template.nominal;
      TrainingSet set = prepare_training_set(logs_, options, progress_);
      set.model_template.summary = set_.model_template.summary;
      Trainer trainer(set, lifted_options_, progress_);
      fit_companion(set, trainer, lifts);
    } else {
      fit_companion(set_, trainer_, lifts);
    }
    Summary& summary = model_.summary;
    extend(summary.candidates, found.tried);
    const ModelData validated = assemble(without_fold(found, records, 0), records, model_);
    const auto errors_over = [&](int horizon) {
      return fold_errors(validated, set_, records, 0, horizon);
    };
    const bool demanded = options_.dynamics == Dynamics::nonlinear || options_.hidden_states > 0;
    if (lifts && !demanded && !retimed &&
        lifted_model_wins(errors_over(set_.fit_horizon), found.model, records))
      return keep_lifted_model();

    const std::string companion = summary.description;
    model_ = assemble(found.model, records, std::move(model_));
    if (model_.nonlinear.empty()) {
      selection_.chosen.candidate = kLinear;
      model_.summary.method = kLinear.method();
      model_.summary.training_loss.clear();
      if (options_.dynamics == Dynamics::nonlinear) {
        model_.summary.notes.emplace_back(
            "No nonlinear term explains anything in these logs, so the model is linear.");
      }
    } else {
      model_.summary.notes.push_back(
          fmt::format("A, B and the lifted state are those of its companion: {}.", companion));
    }
    std::erase(model_.summary.notes, kSmoothedNote);  // That was for the lifted models alone.
    note_findings(model_);
    judge(selection_.chosen.candidate, errors_over);
  }

  // A lifted model takes the measurements for its state, and can gain nothing on a linear plant.
  // Its search is slow, so it runs only where that leaves it a chance, or the user has asked for
  // it.
  [[nodiscard]] bool lifting_may_pay(const StateSpace& leader, const Records& records) const {
    if (options_.dynamics == Dynamics::nonlinear)
      return options_.method != Method::automatic || pins_lifting(options_);
    if (options_.hidden_states > 0) return false;
    return options_.dynamics == Dynamics::linear ||
           (!leader.is_linear() && leader.hidden() == 0 && !is_noisy(leader, records));
  }

  void fit_companion(const TrainingSet& set, Trainer& trainer, bool searches) {
    if (searches) {
      selection_ = select_model(set, lifted_options_, trainer, progress_);
    } else {
      Trial& trial = selection_.chosen;
      trial.candidate.features.angles = angle_indices(set.model_template.columns);
      trial.score.name = trial.candidate.describe(state_names(set.model_template.columns));
      selection_.model = trainer.train(trial.candidate, set.runs);
    }
    take_lifted_model(set, trainer);
  }

  // Both are scored on the held-out samples, so neither is charged for its size. A lifted model
  // that is accurate enough beats a nonlinear one, whose controller is slower.
  [[nodiscard]] bool lifted_model_wins(const Errors& rival, const StateSpace& leader,
                                       const Records& records) const {
    const auto standing = [&](const Errors& errors) {
      Standing result{0, scaled({}, as_row(rmse_of(errors.squares, errors.windows)),
                                reciprocal(Values(set_.spread).first(records.outputs())))};
      const Vector step = rmse_of(row_range(errors.squares, 0, 1), errors.windows);
      for (int i = 0; i < count(step); ++i)
        result.score +=
            records.samples() * std::log(step[i] / set_.spread[i] + tuning::kAmpleAccuracy);
      return result;
    };
    const Standing own = standing(
        held_out_errors(selection_.chosen.model, set_.measured.held_out, set_.fit_horizon));
    if (!leader.is_linear() && is_accurate(own.errors)) return true;
    const Vector scores =
        final_scores({own, standing(rival)}, records, set_.model_template.feedback);
    return scores[0] < scores[1];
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
