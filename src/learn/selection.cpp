#include "learn/selection.hpp"

#include <algorithm>
#include <cmath>
#include <deque>

#include "learn/candidates.hpp"
#include "learn/control_check.hpp"
#include "learn/delays.hpp"
#include "learn/options.hpp"
#include "math/algebra.hpp"
#include "math/check.hpp"
#include "math/parallel.hpp"

namespace keedmd::detail {
namespace {

// Control costs that rule a candidate out, as multiples of the linear model's: where the surrogate
// is much the more accurate of the two, and where it is not.
constexpr double kControlsBadly = 1.15;
constexpr double kControlsBadlyAnyway = 3;
// Candidates that predict within this factor of the best are also ranked by their control cost.
constexpr double kContention = 1.5;
// That cost is mostly the price of targets that nothing could reach, so small ratios mean much.
constexpr double kControlExponent = 4;
constexpr double kLoopFails = 5;
constexpr double kRefitSpoils = 1.05;  // Its control cost over that of the fit that was validated.
constexpr double kFewWindows = 1300;
constexpr double kNegligible = 1e-3;  // No controller gains from errors below this.

// Held-out error, with a handicap for what makes a model costlier or more brittle: a challenger
// must win by more than chance would give it.
double merit(const Trial& trial) {
  const Candidate& candidate = trial.candidate;
  double handicap = std::pow(trial.model.lifting.size(), 0.05);
  if (candidate.rollout) handicap *= 1.05;
  if (candidate.bilinear) handicap *= 1.1;
  if (candidate.lifts() || candidate.bilinear) {
    handicap *= 1 + 0.02 * std::log10(1 + 1 / std::max(candidate.ridge, 1e-12));
  }
  if (candidate.features.degree > 0 && !candidate.structured) handicap *= 1.03;
  // Chance gives less as the held-out data grow.
  handicap = std::pow(handicap, std::clamp(std::sqrt(kFewWindows / trial.windows), 0.5, 1.0));
  // Losing to the linear model on any fold is a sign that the next run may bring the same.
  return handicap * trial.worst_fold * trial.worst_fold * (trial.score.error + kNegligible);
}

double worst_fold(const Trial& trial, const Trial& baseline) {
  double worst = 1;
  for (int f = 0; f < count(trial.fold_errors); ++f)
    worst = std::max(worst, trial.fold_errors[f] / baseline.fold_errors[f]);
  return worst;
}

class Selector {
 public:
  Selector(const Study& study, const FitOptions& options, Trainer& trainer, Progress& progress)
      : study_(study), options_(options), trainer_(trainer), progress_(progress) {}

  Selection run() {
    if (!study_.plant) {
      attempt({prescribed_candidate(study_, options_)}, "fitting", true);
      const Trial& only = trials_.front();
      return {only, train_on_everything(only), {only.score}};
    }
    const Split& first = study_.splits.front();
    plant_error_ = rollout_error(study_.plant->model, first.training, study_.fit_horizon);
    plant_held_out_error_ = rollout_error(study_.plant->model, first.held_out, study_.fit_horizon);
    attempt(first_candidates(study_, options_), "comparing liftings", pins_lifting(options_));
    if (!good_enough()) {
      // A lifting that overfits at the usual ridge may still win at a larger one.
      attempt(other_regularizations(best(true).candidate, options_), "comparing regularisations");
      attempt(other_penalties(best(true).candidate, options_), "comparing penalties on h");
    }
    const double brief = best().score.error;
    refine_bilinear(2, 1);
    if (!good_enough() && best().score.error < 0.95 * brief) refine_bilinear(1, 5);
    return conclude();
  }

 private:
  // Bilinear candidates are slow to train, and no controller gains from errors below this.
  bool good_enough() { return best().candidate.bilinear && best().score.error < 0.01; }

  // Bilinear candidates are first fitted briefly. The few that then look best get more.
  void refine_bilinear(int most, double effort) {
    const double bar = kContention * merit(best());
    std::vector<Candidate> longer;
    for (const Trial* trial : ranked()) {
      Candidate candidate = trial->candidate;
      if (!candidate.bilinear || !candidate.rollout || merit(*trial) > bar) continue;
      const auto alike = [&](const Candidate& other) {
        return other.features == candidate.features;
      };
      candidate.effort = effort;
      if (count(longer) < most && std::none_of(longer.begin(), longer.end(), alike))
        longer.push_back(candidate);
    }
    attempt(longer, "refining the best candidates");
  }

  void attempt(std::vector<Candidate> candidates, const char* stage, bool demanded = false) {
    const std::int64_t samples = total_samples(study_.splits.front().training);
    const int smallest = demanded ? trainer_.regressors(candidates.front()) : 0;
    if (smallest > samples / 2) {
      fail(
          "too few samples for this lifting: it has {} coefficients in each row, and there are {} "
          "samples to train on. Log more, or ask for fewer functions.",
          smallest, samples);
    }
    const auto too_large = [&](const Candidate& candidate) {
      return (candidate.lifts() || candidate.bilinear) &&
             trainer_.regressors(candidate) > std::max<std::int64_t>(samples / 8, smallest);
    };
    std::erase_if(candidates, too_large);
    if (candidates.empty()) return;
    trainer_.prepare(candidates);

    const int splits = count(study_.splits);
    const int jobs = count(candidates) * splits;
    progress_.begin(stage, jobs);
    std::vector<ModelData> models(candidates.size());
    Vector long_errors(candidates.size(), kNegligible);
    std::vector errors(candidates.size(), std::vector<Errors>(splits));
    parallel_for(jobs, [&](int job) {
      const int c = job / splits;
      const Split& split = study_.splits[job % splits];
      ModelData model = trainer_.train(candidates[c], split.training);
      errors[c][job % splits] = held_out_errors(model, split.held_out, study_.fit_horizon);
      if (job % splits == 0 && study_.fit_horizon < study_.horizon) {
        const Errors whole = held_out_errors(model, split.held_out, study_.horizon);
        long_errors[c] += score_of("", {whole}, study_.spread).error;
      }
      if (job % splits == 0) models[c] = std::move(model);
      progress_.advance(1);
    });
    for (int c = 0; c < count(candidates); ++c) {
      Trial& trial = trials_.emplace_back(scored(candidates[c], std::move(models[c]), errors[c]));
      trial.long_error = long_errors[c];
      const Trial& linear = trials_.front();
      if (linear.candidate != kLinear) continue;
      // Beyond the fitted rollouts a linear model may gain by playing the instability down, so
      // there a challenger only has to stay near it.
      trial.worst_fold =
          std::max(worst_fold(trial, linear), trial.long_error / linear.long_error / 2);
    }
  }

  [[nodiscard]] Trial scored(const Candidate& candidate, ModelData model,
                             const std::vector<Errors>& folds) const {
    const std::string name = candidate.describe(state_names(study_.blank.columns));
    Trial trial{candidate, std::move(model), score_of(name, folds, study_.spread), {}};
    trial.windows = folds.front().windows;
    for (const Errors& fold : folds)
      trial.fold_errors.push_back(score_of("", {fold}, study_.spread).error + kNegligible);
    return trial;
  }

  // Delays can make the linear model much worse, and so flatter its challengers. The winner must
  // also beat the linear model that has only the delays asked for.
  [[nodiscard]] bool delays_pay(Trial winner) const {
    const Embedding& deep = study_.blank.embedding;
    ModelData plain = study_.blank;
    plain.embedding = default_embedding(plain.columns, options_);
    if (plain.embedding.size() == deep.size()) return true;
    plain.lifting = Lifting::identity(plain.embedding.size(), study_.features.scale);
    std::vector<Errors> errors;
    for (const Split& split : study_.splits) {
      const Runs training = with_fewer_delays(split.training, deep, plain.embedding);
      plain.transition = regress_freely(plain, {moments_of(plain, training)}, {});
      errors.push_back(held_out_errors(
          plain, with_fewer_delays(split.held_out, deep, plain.embedding), study_.fit_horizon));
    }
    const Trial linear = scored(kLinear, plain, errors);
    winner.worst_fold = worst_fold(winner, linear);
    return merit(winner) < merit(linear);
  }

  // The control trials follow the training runs, so there the surrogate must be far the better
  // model. On new runs a few rollouts may leave its range, and it need only be as good.
  [[nodiscard]] bool trusts_plant(const Trial& trial) const {
    return plant_error_ < 0.5 * trial.score.error && plant_held_out_error_ < trial.fold_errors[0];
  }

  // With no terminal cost, and with one. A model can pass either test and fail the other.
  Vector control_costs(const ModelData& model) {
    progress_.advance(0);
    const auto cost = [&](const Matrix& linear) {
      return control_cost(model, study_.plant->model, study_.splits.front().training,
                          study_.horizon, linear);
    };
    return {cost({}), cost(linear_)};
  }

  Vector control_ratios(const ModelData& model) {
    if (linear_.empty()) {
      const ModelData linear = trainer_.train(kLinear, study_.splits.front().training);
      linear_ = linear.transition;
      linear_costs_ = control_costs(linear);
    }
    Vector ratios = control_costs(model);
    for (int i = 0; i < count(ratios); ++i) {
      // Where even the linear model's loop fails, failures would be compared with failures.
      const bool tells = linear_costs_[i] < kLoopFails * linear_costs_[1 - i];
      ratios[i] = tells ? ratios[i] / linear_costs_[i] : 1;
    }
    return ratios;
  }

  bool controls_well(Trial& trial) {
    if (study_.blank.embedding.inputs == 0) return true;
    if (trial.control_ratios.empty()) trial.control_ratios = control_ratios(trial.model);
    return quantile(trial.control_ratios, 1) <=
           (trusts_plant(trial) ? kControlsBadly : kControlsBadlyAnyway);
  }

  std::vector<Trial*> ranked() {
    std::vector<Trial*> order;
    for (Trial& trial : trials_) order.push_back(&trial);
    std::stable_sort(order.begin(), order.end(),
                     [](const Trial* a, const Trial* b) { return merit(*a) < merit(*b); });
    return order;
  }

  // The best that controls well, or failing that the best.
  Trial& best(bool nonlinear = false) {
    std::vector<Trial*> order = ranked();
    const auto linear = [](const Trial* t) {
      return !t->candidate.lifts() && !t->candidate.bilinear;
    };
    if (nonlinear && !std::all_of(order.begin(), order.end(), linear)) std::erase_if(order, linear);
    const auto first =
        std::find_if(order.begin(), order.end(), [&](Trial* t) { return controls_well(*t); });
    if (first == order.end()) return *order.front();
    // If the data support no lifting, a simulation fitted to the same data cannot overrule them.
    if (!trusts_plant(**first) || (*first)->candidate == kLinear) return **first;
    const auto overall = [](const Trial* t) {
      double value = merit(*t);
      for (const double ratio : t->control_ratios) value *= std::pow(ratio, kControlExponent);
      return value;
    };
    Trial* winner = *first;
    int costly = 0;  // A bilinear model's trials take long.
    for (auto next = first + 1; next != order.end() && merit(**next) < kContention * merit(**first);
         ++next) {
      if ((*next)->candidate.bilinear && ++costly > 1) continue;
      if (controls_well(**next) && overall(*next) < overall(winner)) winner = *next;
    }
    return *winner;
  }

  // A bilinear fit has many local optima, so it carries on from the one that was validated.
  ModelData train_on_everything(const Trial& chosen) {
    progress_.begin("fitting to all the data");
    Candidate candidate = chosen.candidate;
    candidate.effort = std::max(1.0, candidate.effort / 2);
    return candidate.bilinear && candidate.rollout
               ? trainer_.refine(candidate, chosen.model, study_.runs)
               : trainer_.train(candidate, study_.runs);
  }

  // More data can tip a rollout fit into another optimum, which predicts as well and controls
  // worse.
  bool spoils(const Trial& chosen, const ModelData& refitted) {
    if (!chosen.candidate.rollout || chosen.control_ratios.empty()) return false;
    const Vector ratios = control_ratios(refitted);
    const double allowed = trusts_plant(chosen) ? kRefitSpoils : kControlsBadlyAnyway;
    return !std::equal(ratios.begin(), ratios.end(), chosen.control_ratios.begin(),
                       [&](double after, double before) { return after <= allowed * before; });
  }

  Selection conclude() {
    Trial& chosen = best();
    Selection selection{.delays_pay = delays_pay(chosen)};
    if (!selection.delays_pay) return selection;
    for (const Trial& trial : trials_) selection.tried.push_back(trial.score);
    if (Trial& first = *ranked().front(); &first != &chosen && !controls_well(first)) {
      selection.notes.push_back(fmt::format(
          "A candidate that predicts better was passed over, because its MPC did badly on another "
          "model of the plant: {}. More exploration noise in the logs would let it be used.",
          first.score.name));
    }
    if (!controls_well(chosen)) {
      selection.warnings.push_back(fmt::format(
          "This model may predict well but control badly: on another model of the plant, its MPC "
          "costs {:.3g} times what a linear model's does. Log runs with more exploration noise, "
          "raise "
          "the ridge, or let the fit choose the lifting.",
          quantile(chosen.control_ratios, 1)));
    }
    selection.model = train_on_everything(chosen);
    if (spoils(chosen, selection.model)) {
      selection.model = chosen.model;
      selection.notes.emplace_back(
          "The model is the one that was validated. Fitted to the held-out data too, its MPC did "
          "worse on another model of the plant.");
    }
    selection.chosen = std::move(chosen);
    return selection;
  }

  const Study& study_;
  const FitOptions& options_;
  Trainer& trainer_;
  Progress& progress_;
  std::deque<Trial> trials_;
  Matrix linear_;
  Vector linear_costs_;
  double plant_error_ = 0;
  double plant_held_out_error_ = 0;
};

}  // namespace

Selection select_model(const Study& study, const FitOptions& options, Trainer& trainer,
                       Progress& progress) {
  return Selector(study, options, trainer, progress).run();
}

}  // namespace keedmd::detail
