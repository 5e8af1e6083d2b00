#include "identify/state_space/search.hpp"

#include <algorithm>
#include <chrono>
#include <cmath>
#include <numbers>

#include "base/parallel.hpp"
#include "base/text.hpp"
#include "data/columns.hpp"
#include "identify/options.hpp"
#include "identify/state_space/paths.hpp"
#include "identify/state_space/refine.hpp"
#include "identify/state_space/subspace.hpp"
#include "linalg/decompose.hpp"

namespace keedmd::detail {
namespace {

Vocabulary vocabulary_of(const ModelData& shared, const Records& records) {
  Vocabulary vocabulary{angle_indices(shared.columns), {}, count(shared.columns.position)};
  for (int i = 0; i < records.outputs(); ++i) {
    const double swing = shared.range(1, i) - shared.range(0, i);
    const bool position = i < vocabulary.positions;
    const bool angle = contains(vocabulary.angles, i);
    // Under a quarter of a turn, a polynomial does as well. A position may make many turns.
    const double turns = position ? 16 : vocabulary.positions == 0 ? 2 : 0;
    if (!angle && swing > std::numbers::pi / 2 && swing < 2 * std::numbers::pi * turns)
      vocabulary.possible_angles.push_back(i);
    const bool reverses = !position && !angle && shared.range(0, i) < 0 && shared.range(1, i) > 0;
    const double zero = (-shared.nominal.x_equilibrium[i] - records.centre[i]) * records.gain[i];
    vocabulary.reversals.push_back(reverses ? zero : kNaN);
  }
  return vocabulary;
}

PlainOptions plain_options(const ModelData& shared, const Records& records,
                           const FitOptions& options) {
  const int p = records.outputs();
  PlainOptions plain{shared.dead_time, {}, shared.embedding.derive_velocity, {}, shared.dt};
  plain.dead_time.resize(records.inputs());
  if (!shared.feedthrough.empty()) {
    plain.feedthrough = scaled(Values(records.gain).first(p), shared.feedthrough,
                               reciprocal(Values(records.gain).subspan(p)));
  }
  if (const Nominal& given = options.nominal; !given.A.empty()) {
    plain.nominal = side_by_side(given.A, Matrix(given.A.rows(), records.inputs()));
    if (!given.B.empty()) set_block(plain.nominal, 0, given.A.cols(), given.B);
  }
  return plain;
}

// The score by which an unstable model must beat a stable one to be believed.
double instability_charge(const Records& records) { return 3 * parameter_charge(records); }

class Search {
 public:
  Search(const TrainingSet& set, const Records& records, const FitOptions& options,
         Progress& progress)
      : shared_(set.model_template),
        all_(records),
        records_(records.share(tuning::kSearchSamples)),
        options_(options),
        progress_(progress),
        vocabulary_(vocabulary_of(shared_, records)),
        plain_(plain_options(shared_, records, options)),
        nonlinear_(options.dynamics == Dynamics::nonlinear ||
                   (options.method == Method::automatic && !options.dynamics)) {}

  SearchResult run() {
    progress_.begin("fitting state-space models", 12);
    if (!(options_.hidden_states > 0)) propose_plain();
    if (options_.hidden_states != 0 && !accurate_) propose_hidden();
    return conclude();
  }

 private:
  [[nodiscard]] double leading_score() const {
    return std::min(best_linear_.score, best_nonlinear_.score);
  }

  const StateSpace& enter(const StateSpace& model) {
    progress_.advance(1);
    if (getenv("KDEBUG")) {
      static const auto t0 = std::chrono::steady_clock::now();
      fmt::print(stderr, "[{:5.2f}] {:10.1f} P={} {} e={:.3g} r={:.3g}", std::chrono::duration<double>(std::chrono::steady_clock::now() - t0).count(), model.score, count(model.parameters), model.describe(), model.innovation.empty() ? 0 : std::sqrt(model.innovation(0, 0)), model.sensor_noise()[0]);
      for (double e : horizon_errors(model, records_)) fmt::print(stderr, " h={:.3g}", e);
      for (auto t : model.taps) fmt::print(stderr, " u{}-{}", t.input, t.lag);
      fmt::print(stderr, "\n");
    }
    if (!std::isfinite(model.score)) return model;
    Score score{model.describe(), horizon_errors(model, records_)};
    double worst = 0;
    for (int i = 0; i < model.outputs; ++i) {
      worst = std::max(worst, score.rmse[i] / records_.spread[i]);
      score.error = std::hypot(score.error, score.rmse[i] / records_.spread[i] / std::sqrt(model.outputs));
      score.rmse[i] /= records_.gain[i];
    }
    result_.tried.push_back(std::move(score));
    const bool counts = !model.is_linear() || options_.dynamics != Dynamics::nonlinear;
    if (model.score < leading_score()) accurate_ = counts && worst < tuning::kAmpleAccuracy;
    StateSpace& best = model.is_linear() ? best_linear_ : best_nonlinear_;
    if (model.score < best.score) best = model;
    return model;
  }

  // Enters the model, and again with loads if it has none. Returns the better.
  StateSpace enter_with_loads(const StateSpace& model) {
    enter(model);
    if (accurate_ || model.loads > 0 || !std::isfinite(model.score)) return model;
    const StateSpace loaded = with_loads(model, records_);
    return loaded.loads > 0 && enter(loaded).score < model.score ? loaded : model;
  }

  // A linear model that is unstable, or the same made stable if that does nearly as well.
  template <class Stabilized>
  StateSpace stable_if_possible(StateSpace model, const Stabilized& stabilized) const {
    const Matrix A = column_range(Likelihood(model, records_).tangent(model), 0, model.states);
    if (std::isfinite(model.score) && !(spectral_radius(A) > 1)) return model;
    model.score += instability_charge(records_);
    StateSpace stable = stabilized();
    refine(stable, records_, {.to_beat = model.score});
    return stable.score < model.score ? stable : model;
  }

  // Moves each input's dead time by a sample for as long as that pays.
  void settle_dead_time(StateSpace& model) const {
    for (int j = 0; j < count(model.taps) && options_.dead_time.empty(); ++j) {
      if (!plain_.feedthrough.empty() && max_abs(column_range(plain_.feedthrough, j, 1)) > 0) continue;
      for (const int step : {-1, 1}) {
        for (StateSpace moved = model; (moved.taps[j].lag += step) >= 0; model = moved) {
          refine(moved, records_, {tuning::kIterations / 4, model.score});
          if (!(moved.score < model.score - parameter_charge(records_))) break;
        }
      }
    }
  }

  void propose_plain() {
    StateSpace model = plain_model(records_, plain_);
    refine(model, records_);
    settle_dead_time(model);
    prune(model, records_);
    const StateSpace linear = enter_with_loads(model);
    if (!nonlinear_ || accurate_) return;
    // Loads could stand in for the terms that are still missing, and the other way round.
    model = with_products(model, records_, vocabulary_);
    if (model.is_linear() || linear.score < model.score) model = with_products(linear, records_, vocabulary_);
    if (!model.is_linear()) {
      const bool unloaded = model.loads == 0;
      model = enter_with_loads(model);
      if (unloaded && model.loads > 0 && !accurate_)
        enter(model = with_products(model, records_, vocabulary_));
    }
    plain_nonlinear_ = std::move(model);
  }

  // Adds hidden states until two orders in a row gain nothing, or too little to catch the leader.
  std::vector<StateSpace> climb_orders(const Subspace& subspace) {
    std::vector<StateSpace> rungs;
    double least = kInfinity;
    for (int hidden = options_.hidden_states.value_or(1), failures = 0;
         hidden <= subspace.most_hidden() && failures < 2 && !accurate_; hidden += std::max(1, hidden / 3)) {
      StateSpace model = subspace.model(hidden, false);
      refine(model, records_, {.to_beat = least});
      model = stable_if_possible(model, [&] { return subspace.model(hidden, true); });
      rungs.push_back(model);
      enter(model);
      const double gain = least - model.score;
      least = std::min(least, model.score);
      failures = gain > 0 && model.score - 10 * gain < leading_score() ? 0 : failures + 1;
    }
    return rungs;
  }

  void propose_hidden() {
    const int p = records_.outputs();
    const bool measures_motion = !shared_.columns.velocity.empty();
    std::vector<int> dead_time = plain_.dead_time;
    if (!options_.hidden_states && records_.inputs() > 0 && !measures_motion &&
        p * records_.inputs() <= tuning::kMostPaths) {
      enter(path_model(records_, options_.dead_time.empty() ? options_.dead_time : dead_time,
                       plain_.feedthrough));
    }
    if (accurate_) return;
    const Subspace subspace(all_, dead_time, plain_.feedthrough, options_.hidden_states.value_or(kMaxDelays));
    if (options_.hidden_states > subspace.most_hidden()) {
      fail("hidden_states is {}, but these logs reveal only {}; ask for fewer, or log longer runs",
           *options_.hidden_states, subspace.most_hidden());
    }
    std::vector<StateSpace> rungs = climb_orders(subspace);
    if (!rungs.empty() && !accurate_) {
      StateSpace& best = *std::ranges::min_element(rungs, {}, &StateSpace::score);
      if (std::isfinite(best.score)) enter(with_loads(best, records_));
    }
    if (!nonlinear_) return;
    if (!accurate_ && std::isfinite(plain_nonlinear_.score)) grow_units(plain_nonlinear_);
    double least = kInfinity;
    int failures = 0;
    for (const StateSpace& rung : rungs) {
      if (accurate_ || failures == 2) break;
      if (!std::isfinite(rung.score)) continue;
      std::vector<StateSpace> grown(2);
      parallel_for(2, [&](int kind) {
        grown[kind] = kind == 0 ? with_products(rung, records_, vocabulary_)
                                : with_units(rung, records_, vocabulary_, leading_score(), options_.seed);
      });
      std::ranges::sort(grown, {}, &StateSpace::score);
      if (!grown[1].is_linear()) enter(grown[1]);
      const double score = grown[0].is_linear() ? kInfinity : enter_with_loads(grown[0]).score;
      const double gain = std::min(least, rung.score) - score;
      failures = gain > 0 && score - 2 * gain < leading_score() ? 0 : failures + 1;
      least = std::min(least, score);
    }
  }

  void grow_units(const StateSpace& base) {
    const StateSpace grown = with_units(base, records_, vocabulary_, leading_score(), options_.seed);
    if (grown.score < base.score) enter(grown);
  }

  SearchResult conclude() {
    if (!std::isfinite(leading_score()))
      fail("no model fits these logs; check them for wild values");
    const bool asked = options_.dynamics == Dynamics::nonlinear;
    const bool nonlinear = best_nonlinear_.score < (asked ? kInfinity : best_linear_.score);
    StateSpace& model = result_.model = nonlinear ? best_nonlinear_ : best_linear_;
    progress_.begin("fitting to all the data");
    refine(model, all_, {.iterations = 3 * tuning::kIterations});
    enter_debug(model);
    if (!shared_.feedback && !accurate_ && !getenv("KNOROLL")) {
      StateSpace other = model;
      refine(other, all_, {.iterations = 3 * tuning::kIterations, .loss = {.rollouts = true}});
      if (getenv("KDEBUG")) fmt::print(stderr, "rollouts cost {:.1f} for {} parameters\n", other.score - model.score, count(model.parameters));
      enter_debug(other);
      result_.rollouts = std::isfinite(other.score) && other.score - model.score > complexity_charge(count(model.parameters), all_) / 2;
      if (getenv("KROLL")) result_.rollouts = true;
      if (result_.rollouts) model = std::move(other);
    }
    return std::move(result_);
  }
  void enter_debug(const StateSpace& model) {
    if (!getenv("KDEBUG")) return;
    fmt::print(stderr, "final {:.1f} {} feedback={} h={:.3g}\n", model.score, model.describe(), shared_.feedback, horizon_errors(model, all_)[0]);
    if (getenv("KDEBUG")[0] == '2') for (auto& p : model.parameters) {
      fmt::print(stderr, "  role{} row{} col{} free{} {:.5g} ", int(p.role), p.row, p.column, int(p.freedom), p.is_logarithm() ? std::exp(p.value) : p.value);
      for (auto f : p.factors) fmt::print(stderr, " {}{}", "xusc?t"[f.kind], f.index);
      fmt::print(stderr, "\n");
    }
  }

  const ModelData& shared_;
  const Records& all_;
  Records records_;  // The share of them that candidates are compared on.
  const FitOptions& options_;
  Progress& progress_;
  Vocabulary vocabulary_;
  PlainOptions plain_;
  bool nonlinear_;
  StateSpace best_linear_;
  StateSpace best_nonlinear_;
  StateSpace plain_nonlinear_;
  bool accurate_ = false;  // Whether the leader leaves nothing to gain.
  SearchResult result_;
};

}  // namespace

bool fits_state_space(const FitOptions& options) {
  return options.dynamics == Dynamics::nonlinear || options.hidden_states > 0 ||
         (options.method == Method::automatic && options.dynamics != Dynamics::bilinear &&
          !pins_lifting(options));
}

SearchResult search_state_space(const TrainingSet& set, const Records& records,
                                const FitOptions& options, Progress& progress) {
  return Search(set, records, options, progress).run();
}

StateSpace without_fold(const SearchResult& result, const Records& records, int fold) {
  StateSpace model = result.model;
  refine(model, records, {tuning::kIterations / 2, kInfinity, {fold, result.rollouts}});
  return model;
}

}  // namespace keedmd::detail
