#include "keedmd/fit.hpp"

#include "base/check.hpp"
#include "base/parallel.hpp"
#include "data/columns.hpp"
#include "identify/diagnostics.hpp"
#include "identify/nominal/nominal.hpp"
#include "identify/options.hpp"
#include "identify/selection/candidates.hpp"
#include "identify/selection/selection.hpp"
#include "linalg/algebra.hpp"

namespace keedmd {

using namespace detail;

namespace {

// The chosen model beside the baselines, on held-out data as they were measured.
void score_held_out(const TrainingSet& set, const ModelData& chosen, const Trainer& trainer,
                    Summary& summary) {
  const ModelData& model_template = set.model_template;
  const auto add = [&](const char* name, const ModelData& model) {
    const Errors errors = held_out_errors(model, set.measured.held_out, set.horizon);
    summary.held_out.push_back(score_of(name, {errors}, set.spread));
    summary.held_out_windows = errors.windows;
  };
  add("this model", chosen);
  add("DMDc", trainer.train(kLinear, set.measured.training));
  add("nominal", nominal_model(model_template.nominal, model_template.dt, model_template.columns));
}

// Nothing if the delays that it chose turn out not to pay.
std::optional<ModelData> fit_model(const Logs& logs, const FitOptions& options,
                                   Progress& progress) {
  const Nominal& given = options.nominal;
  const bool needs_stability =
      options.method == Method::keedmd || options.degree || options.max_power;
  if (needs_stability && !given.A.empty() && !given.B.empty() && !given.K.empty())
    check_closed_loop(given);
  const TrainingSet set = prepare_training_set(logs, options, progress);
  if (needs_stability) check_closed_loop(set.model_template.nominal);

  Trainer trainer(set, options, progress);
  Selection selection = select_model(set, options, trainer, progress);
  if (!selection.delays_pay) return std::nullopt;
  const Candidate& candidate = selection.chosen.candidate;
  ModelData model = std::move(selection.model);
  if (!all_finite(model.transition.values())) {
    fail("the fit did not give a finite model; check the logs for wild values");
  }
  model.dmdc =
      candidate == kLinear ? model.transition : trainer.train(kLinear, set.runs).transition;

  Summary& summary = model.summary;
  summary.method = candidate.method();
  summary.recipe = options.recipe == Recipe::paper ? "paper" : "default";
  summary.description = selection.chosen.score.name;
  summary.seed = options.seed;
  summary.horizon = set.horizon;
  summary.candidates = selection.tried;
  summary.training_loss = trainer.network(candidate).loss;
  summary.notes.insert(summary.notes.end(), selection.notes.begin(), selection.notes.end());
  if (options.method != Method::dmdc && !candidate.lifts()) {
    summary.notes.emplace_back(
        "No lifting did clearly better on held-out data, so this model has none.");
  }
  summary.warnings.insert(summary.warnings.end(), selection.warnings.begin(),
                          selection.warnings.end());
  score_held_out(set, selection.chosen.model, trainer, summary);
  diagnose(set, options, candidate, model);
  progress.advance(1);
  return model;
}

}  // namespace

FitResult fit(const Logs& logs, const FitOptions& options) {
  check_logs(logs);
  check_fit_options(options, logs.columns);
  Progress progress(options.progress);
  std::optional<ModelData> data;
  with_threads(options.threads, [&] {
    data = fit_model(logs, options, progress);
    if (data) return;
    const Embedding plain = default_embedding(logs.columns, options);
    FitOptions undelayed = options;
    undelayed.output_delays = plain.output_delays;
    undelayed.input_delays = plain.input_delays;
    data = fit_model(logs, undelayed, progress);
  });
  const Model model = ModelData::wrap(std::move(data).value());
  return {model, model.summary()};
}

}  // namespace keedmd
