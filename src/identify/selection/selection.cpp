#include "identify/selection/selection.hpp"

#include <algorithm>
#include <cmath>
#include <deque>

#include "base/check.hpp"
#include "base/parallel.hpp"
#include "identify/options.hpp"
#include "identify/selection/candidates.hpp"
#include "identify/selection/control_check.hpp"
#include "identify/tuning.hpp"
#include "linalg/algebra.hpp"

namespace keedmd::detail {
namespace {

// The held-out error, penalised as an information criterion would for the model's size. Losing to
// the linear model on any fold is a sign that the next run may bring the same.
double merit_of(const Trial& trial, const Trial* linear) {
  double worst_fold = 1;
  for (int f = 0; linear != nullptr && f < count(trial.fold_errors); ++f) {
    worst_fold = std::max(worst_fold, (trial.fold_errors[f] + tuning::kErrorFloor) /
                                          (linear->fold_errors[f] + tuning::kErrorFloor));
  }
  return (trial.score.error + tuning::kErrorFloor) * worst_fold * worst_fold *
         std::pow(trial.model.lifting.size(), tuning::kSizeExponent) *
         (trial.candidate.features.constant ? tuning::kConstantCost : 1);
}

class Selector {
 public:
  Selector(const TrainingSet& set, const FitOptions& options, Trainer& trainer, Progress& progress)
      : set_(set), options_(options), trainer_(trainer), progress_(progress) {}

  Selection run() {
    if (!set_.surrogate) {
      attempt(prescribed_candidates(set_, options_), "fitting", true);
      return conclude(*ranked().front());
    }
    attempt(first_candidates(set_, options_), "comparing liftings", pins_lifting(options_));
    if (!accurate_enough()) {
      attempt(with_constant(best().candidate, options_), "trying a constant term");
      // A lifting that overfits at the usual ridge may still win at a larger one.
      attempt(other_regularizations(best(true).candidate, options_), "comparing regularisations");
      attempt(other_penalties(best(true).candidate, options_), "comparing penalties on h");
    }
    if (options_.dynamics == Dynamics::bilinear) {
      const double brief = best().score.error;
      refine_bilinear(2, 1);
      if (!accurate_enough() && best().score.error < tuning::kEffortGain * brief)
        refine_bilinear(1, tuning::kLongEffort);
    }
    return conclude(best());
  }

 private:
  bool accurate_enough() {
    const Trial& leader = best();
    return leader.candidate.dynamics == Dynamics::bilinear &&
           leader.score.error < tuning::kAmpleBilinearError;
  }

  // Successive halving (Jamieson and Talwalkar, 2016): the few that look best get more work.
  void refine_bilinear(int most, double effort) {
    const double bar = tuning::kContention * best().merit;
    std::vector<Candidate> longer;
    for (const Trial* trial : ranked()) {
      Candidate candidate = trial->candidate;
      if (candidate.dynamics != Dynamics::bilinear || !candidate.rollout || trial->merit > bar)
        continue;
      const auto alike = [&](const Candidate& other) {
        return other.features == candidate.features;
      };
      candidate.effort = effort;
      if (count(longer) < most && std::ranges::none_of(longer, alike)) longer.push_back(candidate);
    }
    attempt(longer, "refining the best candidates");
  }

  // Trains and scores those that the data can support. If the user `demanded` a lifting, the first
  // is tried even so.
  void attempt(std::vector<Candidate> candidates, const char* stage, bool demanded = false) {
    const std::int64_t samples = total_samples(set_.splits.front().training);
    const int smallest = demanded ? trainer_.regressors(candidates.front()) : 0;
    if (smallest > samples / 2) {
      fail(
          "too few samples for this lifting: it has {} coefficients in each row, and there are {} "
          "samples to train on. Log more, or ask for fewer functions.",
          smallest, samples);
    }
    const auto most = std::max<std::int64_t>(samples / tuning::kSamplesPerRegressor, smallest);
    std::erase_if(candidates, [&](const Candidate& candidate) {
      return !candidate.plain() && trainer_.regressors(candidate) > most;
    });
    if (candidates.empty()) return;
    trainer_.prepare(candidates);

    const int splits = count(set_.splits);
    const int jobs = count(candidates) * splits;
    progress_.begin(stage, jobs);
    std::vector<ModelData> models(candidates.size());
    std::vector errors(candidates.size(), std::vector<Errors>(splits));
    parallel_for(jobs, [&](int job) {
      const int c = job / splits;
      const Split& split = set_.splits[job % splits];
      ModelData model = trainer_.train(candidates[c], split.training);
      errors[c][job % splits] = held_out_errors(model, split.held_out, set_.fit_horizon);
      if (job % splits == 0) models[c] = std::move(model);
      progress_.advance(1);
    });
    for (int c = 0; c < count(candidates); ++c)
      add_trial(candidates[c], std::move(models[c]), errors[c]);
  }

  void add_trial(const Candidate& candidate, ModelData model, const std::vector<Errors>& folds) {
    const std::string name = candidate.describe(state_names(model.columns));
    Trial& trial = trials_.emplace_back(
        Trial{candidate, std::move(model), score_of(name, folds, set_.spread), {}});
    for (const Errors& fold : folds)
      trial.fold_errors.push_back(score_of("", {fold}, set_.spread).error);
    trial.can_be_judged = surrogate_is_better(trial);
    trial.merit =
        merit_of(trial, trials_.front().candidate == kLinear ? &trials_.front() : nullptr);
  }

  std::vector<Trial*> ranked() {
    std::vector<Trial*> order;
    for (Trial& trial : trials_) order.push_back(&trial);
    std::ranges::stable_sort(order, {}, &Trial::merit);
    return order;
  }

  // On all the held-out data, or on most of its runs. One run that leaves the training range can
  // decide the pooled error, and says little about the control trials, which stay near that range.
  bool surrogate_is_better(const Trial& trial) {
    if (!set_.surrogate || set_.model_template.embedding.controls() == 0) return false;
    if (set_.surrogate->rollout_error < trial.fold_errors.front()) return true;
    if (surrogate_errors_.empty()) surrogate_errors_ = errors_by_run(set_.surrogate->model, 1);
    const Vector errors = errors_by_run(trial.model, 0);
    int wins = 0;
    for (int r = 0; r < count(errors); ++r) wins += surrogate_errors_[r] < errors[r] ? 1 : 0;
    return count(errors) >= tuning::kAmpleFoldRuns && wins >= tuning::kMostRuns * count(errors);
  }

  [[nodiscard]] Vector errors_by_run(const ModelData& model, int relift) const {
    const Runs& runs = set_.splits.front().held_out;
    const int most = std::max(1, tuning::kSurrogateWindows / count(runs));
    Vector errors;
    for (const Run& run : runs) {
      if (run.samples() <= set_.fit_horizon) continue;
      const Errors own = held_out_errors(model, {run}, set_.fit_horizon, relift, most);
      errors.push_back(score_of("", {own}, set_.spread).error);
    }
    return errors;
  }

  [[nodiscard]] double cost_of(const ModelData& model, bool terminal) const {
    progress_.advance(0);
    return control_cost(model, set_.surrogate->model, set_.splits.front().training, set_.horizon,
                        terminal ? linear_.transition : Matrix(), options_.mpc);
  }

  // Candidates are compared with no terminal cost, unless even the linear model's loop then fails.
  void measure_linear_control() {
    if (!linear_.transition.empty()) return;
    linear_ = trainer_.train(kLinear, set_.splits.front().training);
    Vector costs(2);
    parallel_for(2, [&](int terminal) { costs[terminal] = cost_of(linear_, terminal == 1); });
    needs_terminal_ = costs[0] > tuning::kLoopFails * costs[1];
    linear_cost_ = costs[needs_terminal_ ? 1 : 0];
  }

  void measure_control(const std::vector<Trial*>& trials) {
    measure_linear_control();
    parallel_for(count(trials), [&](int t) {
      Trial& trial = *trials[t];
      if (trial.control_ratio) return;
      trial.control_ratio =
          std::isfinite(linear_cost_) ? cost_of(trial.model, needs_terminal_) / linear_cost_ : 1;
    });
  }

  bool controls_badly(Trial& trial) {
    if (!trial.can_be_judged) return false;
    measure_control({&trial});
    return trial.control_ratio > tuning::kControlsBadly;
  }

  // A model that reads the state out of the inputs has better rollouts than any honest one, but a
  // worse single step. The surrogate cannot overrule it, so this only leads to a warning.
  bool seems_to_cheat(Trial& trial) {
    if (!set_.surrogate || trial.candidate.plain() || trial.model.embedding.controls() == 0)
      return false;
    const auto step_error = [&](const ModelData& model) {
      return relifted_error(model, set_.splits.front().held_out, 1, set_.spread);
    };
    if (!(step_error(set_.surrogate->model) < step_error(trial.model))) return false;
    measure_control({&trial});
    return trial.control_ratio > tuning::kControlsVeryBadly;
  }

  // The best that does not control badly, or a close contender that controls better. With
  // `tunable`, models that have no ridge to tune are left out.
  Trial& best(bool tunable = false) {
    std::vector<Trial*> order = ranked();
    const auto plain = [](const Trial* t) { return t->candidate.plain(); };
    if (tunable && !std::ranges::all_of(order, plain)) std::erase_if(order, plain);
    const auto first = std::ranges::find_if(order, [&](Trial* t) { return !controls_badly(*t); });
    if (first == order.end()) return *order.front();
    Trial& leader = **first;
    // If the data support no lifting, a simulation fitted to the same data cannot overrule them.
    if (!leader.can_be_judged || leader.candidate == kLinear) return leader;

    std::vector<Trial*> contenders;
    int bilinear = 0;  // Their closed loops are slow, so only the best two take part.
    for (auto next = first; next != order.end(); ++next) {
      if ((*next)->merit >= tuning::kContention * leader.merit) break;
      if ((*next)->candidate.dynamics == Dynamics::bilinear && ++bilinear > 2) continue;
      if ((*next)->can_be_judged) contenders.push_back(*next);
    }
    if (contenders.empty()) return leader;
    measure_control(contenders);
    return **std::ranges::min_element(contenders, {}, [](const Trial* t) {
      return t->merit * std::pow(t->control_ratio.value_or(1), tuning::kControlExponent);
    });
  }

  // A bilinear fit has many local optima, so it carries on from the one that was validated.
  ModelData train_on_everything(const Trial& chosen) {
    Candidate candidate = chosen.candidate;
    candidate.effort = std::max(1.0, candidate.effort / 2);
    return candidate.dynamics == Dynamics::bilinear && candidate.rollout
               ? trainer_.refine(candidate, chosen.model, set_.runs)
               : trainer_.train(candidate, set_.runs);
  }

  // More data can tip a rollout fit into another optimum, which predicts as well and controls
  // worse.
  [[nodiscard]] bool refit_spoils(const Trial& chosen, const ModelData& refitted) const {
    return chosen.candidate.rollout && chosen.control_ratio && chosen.can_be_judged &&
           cost_of(refitted, needs_terminal_) >
               tuning::kRefitSpoils * *chosen.control_ratio * linear_cost_;
  }

  // Feedback keeps an unstable mode out of the logs, so a rollout fit is free to get that mode's
  // effect on the other states wrong. A Riccati terminal cost weighs just that. The one-step
  // regression on the same lifting has no such freedom, and is kept if it controls better so.
  Matrix riccati_transition(const Trial& chosen, const ModelData& model) {
    Candidate one_step = chosen.candidate;
    if (!one_step.rollout || one_step.dynamics != Dynamics::linear || !chosen.can_be_judged)
      return {};
    one_step.rollout = one_step.structured = false;
    one_step.ridge = options_.ridge.value_or(tuning::kRiccatiRidge);
    const ModelData other = trainer_.train(one_step, set_.runs);
    Vector costs(2);
    parallel_for(2, [&](int i) { costs[i] = cost_of(i == 0 ? model : other, true); });
    return costs[1] < costs[0] ? other.transition : Matrix();
  }

  Selection conclude(Trial& chosen) {
    Selection selection;
    for (const Trial& trial : trials_) selection.tried.push_back(trial.score);
    if (Trial& first = *ranked().front(); &first != &chosen && controls_badly(first)) {
      selection.notes.push_back(fmt::format(
          "A candidate that predicts better was passed over, because its MPC did badly on a more "
          "accurate model of the plant: {}.",
          first.score.name));
    }
    if (controls_badly(chosen) || seems_to_cheat(chosen)) {
      selection.warnings.push_back(fmt::format(
          "This model may predict well but control badly: on another model of the plant, "
          "its MPC costs {:.3g} times what a linear model's does. Log runs with more exploration "
          "noise, raise the ridge, or let the fit choose the lifting.",
          chosen.control_ratio.value_or(1)));
    }
    progress_.begin("fitting to all the data");
    selection.model = train_on_everything(chosen);
    if (refit_spoils(chosen, selection.model)) {
      selection.model = chosen.model;
      selection.notes.emplace_back(
          "The model is the one that was validated. Fitted to the held-out data too, its MPC did "
          "worse on a more accurate model of the plant.");
    }
    selection.riccati_transition = riccati_transition(chosen, selection.model);

    selection.chosen = std::move(chosen);
    return selection;
  }

  const TrainingSet& set_;
  const FitOptions& options_;
  Trainer& trainer_;
  Progress& progress_;
  std::deque<Trial> trials_;
  Vector surrogate_errors_;  // By held-out run, once they have been needed.
  ModelData linear_;         // The yardstick of the control check, once that has been needed.
  double linear_cost_ = 0;
  bool needs_terminal_ = false;
};

}  // namespace

Selection select_model(const TrainingSet& set, const FitOptions& options, Trainer& trainer,
                       Progress& progress) {
  return Selector(set, options, trainer, progress).run();
}

}  // namespace keedmd::detail
