#include "identify/selection/selection.hpp"

#include <algorithm>
#include <cmath>
#include <deque>

#include "base/check.hpp"
#include "base/parallel.hpp"
#include "identify/options.hpp"
#include "identify/selection/candidates.hpp"
#include "identify/selection/control_judge.hpp"
#include "linalg/algebra.hpp"

namespace keedmd::detail {
namespace {

// Candidates that predict within this factor of the best are also ranked by their control cost.
constexpr double kContention = 1.5;
// That cost is mostly the price of targets that nothing could reach, so small ratios mean much.
constexpr double kControlExponent = 4;

class Selector {
 public:
  Selector(const TrainingSet& set, const FitOptions& options, Trainer& trainer, Progress& progress)
      : set_(set),
        options_(options),
        trainer_(trainer),
        progress_(progress),
        judge_(set, trainer, progress) {}

  Selection run() {
    if (!set_.surrogate) {
      attempt({prescribed_candidate(set_, options_)}, "fitting", true);
      const Trial& only = trials_.front();
      return {only, train_on_everything(only), {only.score}};
    }
    attempt(first_candidates(set_, options_), "comparing liftings", pins_lifting(options_));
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
    const std::int64_t samples = total_samples(set_.splits.front().training);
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
    const int before = count(trials_);
    trials_.resize(before + candidates.size());
    parallel_for(count(candidates), [&](int c) {
      trials_[before + c] = make_trial(set_, candidates[c], std::move(models[c]), errors[c]);
    });
    for (int t = before; t < count(trials_) && trials_.front().candidate == kLinear; ++t)
      trials_[t].worst_fold = worst_fold(trials_[t], trials_.front());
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
        std::find_if(order.begin(), order.end(), [&](Trial* t) { return judge_.approves(*t); });
    if (first == order.end()) return *order.front();
    // If the data support no lifting, a simulation fitted to the same data cannot overrule them.
    if ((*first)->candidate == kLinear) return **first;
    const auto last = std::find_if(
        first, order.end(), [&](Trial* t) { return merit(*t) >= kContention * merit(**first); });
    // Contenders predict about equally well, so a surrogate that can judge one can rank them all.
    if (std::none_of(first, last, [&](Trial* t) { return judge_.is_sure_of(*t); })) return **first;
    const auto overall = [](const Trial* t) {
      double value = merit(*t);
      for (const double ratio : t->control_ratios) value *= std::pow(ratio, kControlExponent);
      return value;
    };
    Trial* winner = *first;
    int costly = 0;  // A bilinear model's trials take long.
    for (auto next = first + 1; next < last; ++next) {
      if ((*next)->candidate.bilinear && ++costly > 1) continue;
      if (judge_.approves(**next) && overall(*next) < overall(winner)) winner = *next;
    }
    return *winner;
  }

  // A bilinear fit has many local optima, so it carries on from the one that was validated.
  ModelData train_on_everything(const Trial& chosen) {
    progress_.begin("fitting to all the data");
    Candidate candidate = chosen.candidate;
    candidate.effort = std::max(1.0, candidate.effort / 2);
    return candidate.bilinear && candidate.rollout
               ? trainer_.refine(candidate, chosen.model, set_.runs)
               : trainer_.train(candidate, set_.runs);
  }

  Selection conclude() {
    Trial& chosen = best();
    Selection selection;
    for (const Trial& trial : trials_) selection.tried.push_back(trial.score);
    if (Trial& first = *ranked().front(); &first != &chosen && !judge_.approves(first)) {
      selection.notes.push_back(fmt::format(
          "A candidate that predicts better was passed over, because its MPC did badly on another "
          "model of the plant: {}. More exploration noise in the logs would let it be used.",
          first.score.name));
    }
    if (!judge_.approves(chosen)) {
      selection.warnings.push_back(
          fmt::format("This model may predict well but control badly: on another model of the "
                      "plant, its MPC costs {:.3g} times what a linear model's does. Log runs with "
                      "more exploration noise, raise the ridge, or let the fit choose the lifting.",
                      quantile(chosen.control_ratios, 1)));
    }
    selection.model = train_on_everything(chosen);
    if (judge_.spoils(chosen, selection.model)) {
      selection.model = chosen.model;
      selection.notes.emplace_back(
          "The model is the one that was validated. Fitted to the held-out data too, its MPC did "
          "worse on another model of the plant.");
    }
    selection.chosen = std::move(chosen);
    return selection;
  }

  const TrainingSet& set_;
  const FitOptions& options_;
  Trainer& trainer_;
  Progress& progress_;
  std::deque<Trial> trials_;
  ControlJudge judge_;
};

}  // namespace

Selection select_model(const TrainingSet& set, const FitOptions& options, Trainer& trainer,
                       Progress& progress) {
  return Selector(set, options, trainer, progress).run();
}

}  // namespace keedmd::detail
