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

namespace keedmd::detail {
namespace {

// Losing to the linear model on any fold is a sign that the next run may bring the same.
double merit_of(const Trial& trial, const Trial& first) {
  double worst_fold = 1;
  for (int f = 0; first.candidate == kLinear && f < count(trial.fold_errors); ++f) {
    worst_fold = std::max(worst_fold, (trial.fold_errors[f] + tuning::kErrorFloor) /
                                          (first.fold_errors[f] + tuning::kErrorFloor));
  }
  // A constant term moves the model's rest off the equilibrium, so it counts as a doubling.
  const int size = trial.model.lifting.size() * (trial.candidate.features.constant ? 2 : 1);
  return charged((trial.score.error + tuning::kErrorFloor) * worst_fold, size);
}

class Selector {
 public:
  Selector(const TrainingSet& set, const FitOptions& options, Trainer& trainer, Progress& progress)
      : set_(set),
        options_(options),
        trainer_(trainer),
        progress_(progress),
        can_simulate_(set.surrogate && set.model_template.embedding.controls() > 0) {}

  Selection run() {
    if (!set_.surrogate) {
      attempt(prescribed_candidates(set_, options_), "fitting", true);
      return conclude(best());
    }
    attempt(first_candidates(set_, options_), "comparing liftings", pins_lifting(options_));
    // The slow bilinear search ends once no controller would notice a better model.
    const auto vary = [&](auto variants, const char* stage, bool tunable) {
      const Trial& leader = best(tunable);
      if (leader.candidate.dynamics == Dynamics::linear ||
          !(leader.score.error < tuning::kNoticeableError)) {
        attempt(variants(leader.candidate, options_), stage);
      }
    };
    vary(with_constant, "trying a constant term", false);
    // A lifting that overfits at the usual ridge may still win at a larger one.
    vary(other_regularizations, "comparing regularisations", true);
    vary(other_penalties, "comparing penalties on h", true);
    vary(with_more_effort, "refining the best candidate", true);
    return conclude(best());
  }

 private:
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
    for (int c = 0; c < count(candidates); ++c) {
      const std::string name = candidates[c].describe(state_names(models[c].columns));
      Trial& trial = trials_.emplace_back(
          Trial{candidates[c], std::move(models[c]), score_of(name, errors[c], set_.spread), {}});
      for (const Errors& fold : errors[c])
        trial.fold_errors.push_back(score_of("", {fold}, set_.spread).error);
      trial.merit = merit_of(trial, trials_.front());
    }
  }

  // The share of a model's error that the surrogate does not make. Only so far can the surrogate
  // stand in for the plant.
  [[nodiscard]] double trust(const Trial& trial) const {
    if (!can_simulate_) return 0;
    return std::max(0.0, 1 - set_.surrogate->rollout_error / trial.fold_errors.front());
  }

  [[nodiscard]] double cost_of(const ModelData& model, bool terminal) const {
    progress_.advance(0);
    return control_cost(model, set_.surrogate->model, set_.splits.front().training, set_.horizon,
                        terminal ? linear_.transition : Matrix(), options_.mpc);
  }

  // Candidates are compared with no terminal cost, unless even the linear model's loop then fails.
  void measure_control(const std::vector<Trial*>& trials) {
    if (linear_.transition.empty()) {
      linear_ = trainer_.train(kLinear, set_.splits.front().training);
      Vector costs(2);
      parallel_for(2, [&](int terminal) { costs[terminal] = cost_of(linear_, terminal == 1); });
      needs_terminal_ = costs[0] > tuning::kLoopFails * costs[1];
      linear_cost_ = costs[needs_terminal_ ? 1 : 0];
    }
    parallel_for(count(trials), [&](int t) {
      Trial& trial = *trials[t];
      if (trial.control_ratio) return;
      const bool differs = std::isfinite(linear_cost_) && trial.candidate != kLinear;
      trial.control_ratio = differs ? cost_of(trial.model, needs_terminal_) / linear_cost_ : 1;
    });
  }

  // By the one score: the merit, times a power of the control cost that grows with the trust in the
  // surrogate. With `tunable`, models that have no ridge to tune are left out.
  Trial& best(bool tunable = false) {
    std::vector<Trial*> order;
    for (Trial& trial : trials_) order.push_back(&trial);
    const auto plain = [](const Trial* t) { return t->candidate.plain(); };
    if (tunable && !std::ranges::all_of(order, plain)) std::erase_if(order, plain);
    std::ranges::stable_sort(order, {}, &Trial::merit);
    Trial& leader = *order.front();
    const double power = tuning::kControlExponent * trust(leader);
    if (power == 0 || order.size() == 1) return leader;

    // Loops are dear, so a trial runs only if it would win by controlling better than both the
    // leader and the linear model: by a third, or by a tenth where they are bilinear and dearer
    // still.
    measure_control({&leader});
    const auto score = [&](const Trial* t) {
      return t->merit * std::pow(t->control_ratio.value_or(kInfinity), power);
    };
    const double hope =
        std::min(1.0, leader.control_ratio.value_or(1)) /
        std::pow(tuning::kChance, leader.candidate.dynamics == Dynamics::linear ? 6 : 2);
    const double bar = score(std::ranges::min(order, {}, score));
    std::erase_if(order, [&](const Trial* t) {
      return !t->control_ratio && t->merit * std::pow(hope, power) >= bar;
    });
    measure_control(order);
    return *std::ranges::min(order, {}, score);
  }

  // A model that reads the state out of the inputs has better rollouts than any honest one, but a
  // worse single step. So the surrogate can warn of a model that it cannot overrule.
  void check_control(Trial& chosen, Names& warnings) {
    const auto step_error = [&](const ModelData& model) {
      return relifted_error(model, set_.splits.front().held_out, 1, set_.spread);
    };
    if (!can_simulate_ || !(step_error(set_.surrogate->model) < step_error(chosen.model))) return;
    measure_control({&chosen});
    const double ratio = chosen.control_ratio.value_or(1);
    if (ratio <= tuning::kLoopFails) return;
    warnings.push_back(fmt::format(
        "This model may predict well but control badly: on another model of the plant, its MPC {}. "
        "Log runs with more exploration noise{}.",
        std::isfinite(ratio) ? fmt::format("costs {:.3g} times what a linear model's does", ratio)
                             : "fails, and a linear model's does not",
        pins_lifting(options_) || options_.ridge
            ? ", or let the fit choose the lifting and the ridge"
            : ""));
  }

  // Feedback keeps an unstable mode out of the logs, so a rollout fit is free to get that mode's
  // effect on the other states wrong. A Riccati terminal cost weighs just that. The one-step
  // regression on the same lifting has no such freedom, and is kept if it controls better so.
  Matrix riccati_transition(Candidate candidate, const ModelData& model) {
    candidate = one_step(std::move(candidate));
    candidate.ridge = options_.ridge.value_or(tuning::kRiccatiRidge);
    const ModelData other = trainer_.train(candidate, set_.runs);
    Vector costs(2);
    parallel_for(2, [&](int i) { costs[i] = cost_of(i == 0 ? model : other, true); });
    return costs[1] < costs[0] ? other.transition : Matrix();
  }

  Selection conclude(Trial& chosen) {
    Selection selection;
    for (const Trial& trial : trials_) selection.tried.push_back(trial.score);
    if (const Trial& first = *std::ranges::min_element(trials_, {}, &Trial::merit);
        tuning::kChance * first.score.error < chosen.score.error && &first != &chosen) {
      selection.notes.push_back(fmt::format(
          "A candidate that predicts better was passed over, because its MPC did worse on a more "
          "accurate model of the plant: {}.",
          first.score.name));
    }
    check_control(chosen, selection.warnings);

    progress_.begin("fitting to all the data");
    Candidate candidate = chosen.candidate;
    candidate.effort = 1;
    const bool linear = candidate.dynamics == Dynamics::linear;
    // A bilinear fit has many local optima, so it carries on from the one that was validated.
    selection.model = !linear && candidate.rollout
                          ? trainer_.refine(candidate, chosen.model, set_.runs)
                          : trainer_.train(candidate, set_.runs);
    if (candidate.rollout && trust(chosen) > 0) {
      // More data can tip a rollout fit into another optimum, which controls worse.
      measure_control({&chosen});
      const double ratio = cost_of(selection.model, needs_terminal_) / linear_cost_;
      if (ratio > tuning::kChance * chosen.control_ratio.value_or(1)) {
        selection.model = chosen.model;
        selection.notes.emplace_back(
            "The model is the one that was validated. Fitted to the held-out data too, its MPC did "
            "worse on a more accurate model of the plant.");
      }
      if (linear) selection.riccati_transition = riccati_transition(candidate, selection.model);
    }
    selection.chosen = std::move(chosen);
    return selection;
  }

  const TrainingSet& set_;
  const FitOptions& options_;
  Trainer& trainer_;
  Progress& progress_;
  bool can_simulate_;
  std::deque<Trial> trials_;
  ModelData linear_;  // The yardstick of the control check, once that has been needed.
  double linear_cost_ = 0;
  bool needs_terminal_ = false;
};

}  // namespace

Selection select_model(const TrainingSet& set, const FitOptions& options, Trainer& trainer,
                       Progress& progress) {
  return Selector(set, options, trainer, progress).run();
}

}  // namespace keedmd::detail
