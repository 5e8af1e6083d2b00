#include "identify/state_space/search.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <set>

#include "base/parallel.hpp"
#include "base/text.hpp"
#include "data/columns.hpp"
#include "identify/options.hpp"
#include "identify/state_space/assemble.hpp"
#include "identify/state_space/finals.hpp"
#include "identify/state_space/likelihood/refine.hpp"
#include "identify/state_space/proposers/paths.hpp"
#include "identify/state_space/proposers/subspace.hpp"
#include "identify/state_space/standing.hpp"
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
  PlainOptions plain{shared.dead_time,
                     {},
                     shared.embedding.derive_velocity,
                     {},
                     shared.dt,
                     count(shared.columns.velocity)};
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
    if (!(options_.hidden_states > 0)) propose_plain(plain_);
    // Outputs that do not pass for the state may be positions, though nobody said so.
    if (!options_.hidden_states && vocabulary_.positions == 0 && !accurate_ && !nothing_hidden_ &&
        !is_clearly_curved())
      propose_plain({plain_.dead_time, plain_.feedthrough, true});
    if (options_.hidden_states != 0 && !accurate_ && !nothing_hidden_) propose_linear();
    if (!accurate_) propose_rest();
    if (nonlinear_ && !accurate_) propose_nonlinear();
    return conclude();
  }

 private:
  [[nodiscard]] double leading_score() const { return std::min(best_linear_, best_nonlinear_); }

  // Whether a proposer that has reached this score, and last gained so much, can still win.
  [[nodiscard]] bool in_reach(double score, double gain) const {
    return score - 2 * gain < leading_score();
  }

  [[nodiscard]] bool is_clearly_curved() const { return curvature_ > 3 * clear_gain(records_); }

  [[nodiscard]] Matrix horizon_errors(const StateSpace& model) const {
    return row_range(rollout_errors(model, records_), 0, 1);
  }

  const StateSpace& enter(const StateSpace& model) {
    progress_.advance(1);
    if (!std::isfinite(model.score)) return model;
    const Matrix& errors =
        entries_.emplace_back(Entry{model, rollout_errors(model, records_)}).errors;
    Score& shown = tried_.emplace_back(Score{model.describe()});
    for (int i = 0; i < model.outputs; ++i)
      shown.rmse.push_back(errors(0, i) * records_.spread[i] / records_.gain[i]);
    shown.error = std::sqrt(dot(errors.row(0), errors.row(0)) / model.outputs);
    accurate_ |=
        is_accurate(errors) && (!model.is_linear() || options_.dynamics != Dynamics::nonlinear);
    seems_unstable_ |= model.is_linear() && model.hidden() <= model.outputs && model.is_unstable();
    double& best = model.is_linear() ? best_linear_ : best_nonlinear_;
    best = std::min(best, model.score);
    return model;
  }

  // Enters the model, and again with loads if it has none. Returns the better.
  StateSpace enter_with_loads(const StateSpace& model) {
    enter(model);
    if (accurate_ || model.loads > 0 || !std::isfinite(model.score)) return model;
    const StateSpace loaded = with_loads(model, records_);
    return loaded.loads > 0 && enter(loaded).score < model.score ? loaded : model;
  }

  [[nodiscard]] StateSpace dense_model(const Subspace& subspace, int hidden, double to_beat) const {
    const auto fitted = [&](bool stable) {
      std::vector<StateSpace> starts;
      for (int weighting = 0; weighting < Subspace::kWeightings; ++weighting)
        refine(starts.emplace_back(subspace.model(hidden, weighting, stable)), records_,
               {tuning::kIterations / 4});
      StateSpace& model = *std::ranges::min_element(starts, {}, &StateSpace::score);
      refine(model, records_, {.to_beat = to_beat});
      return model;
    };
    // An instability governs a plant's behaviour, so it shows in a model of low order too.
    if (hidden > records_.outputs() && !seems_unstable_ && !options_.hidden_states)
      return fitted(true);
    StateSpace model = fitted(false);
    if (std::isfinite(model.score) && !(spectral_radius(model.transition) > 1)) {
      model.stable = true;
      return model;
    }
    const double to_believe = model.score + instability_charge(records_, shared_.feedback);
    StateSpace stable = fitted(true);
    return stable.score < to_believe ? stable : model;
  }

  // Moves each input's dead time by a sample for as long as that pays.
  void settle_dead_time(StateSpace& model) const {
    for (int j = 0; j < count(model.taps) && options_.dead_time.empty(); ++j) {
      if (!plain_.feedthrough.empty() && max_abs(column_range(plain_.feedthrough, j, 1)) > 0)
        continue;
      for (const int step : {-1, 1}) {
        for (StateSpace moved = model; (moved.taps[j].lag += step) >= 0; model = moved) {
          refine(moved, records_, {tuning::kIterations / 4, model.score});
          if (!(moved.score < model.score - parameter_charge(records_))) break;
        }
      }
    }
  }

  void propose_plain(PlainOptions options) {
    const auto fitted = [&](const std::vector<int>& dead_time) {
      options.dead_time = dead_time;
      StateSpace model = plain_model(records_, options);
      refine(model, records_);
      return model;
    };
    StateSpace model = fitted(plain_.dead_time);
    settle_dead_time(model);
    const std::vector<int> settled = dead_time_of(model, records_.inputs());
    prune(model, records_);
    const StateSpace linear = enter_with_loads(model);
    if (!nonlinear_ || accurate_ || !in_reach(linear.score, curvature_ / 2 + clear_gain(records_)))
      return;

    // An input whose linear effect averages to nothing seems to have any dead time.
    std::set<std::vector<int>> dead_times{settled, plain_.dead_time};
    if (options_.dead_time.empty()) dead_times.emplace(settled.size());
    const StateSpace unloaded_linear = std::exchange(model, {});
    for (const std::vector<int>& dead_time : dead_times) {
      StateSpace grown = with_products(dead_time == settled ? unloaded_linear : fitted(dead_time),
                                       records_, vocabulary_);
      if (grown.score < model.score) model = std::move(grown);
    }
    // Loads could stand in for the terms that are still missing, and the other way round.
    if (model.is_linear() || linear.score < model.score)
      model = with_products(linear, records_, vocabulary_);
    if (!std::isfinite(model.score)) return;
    // Nonlinear terms that take nearly all of a linear model's error away leave nothing hidden.
    const Matrix shares =
        scaled({}, horizon_errors(model), reciprocal(horizon_errors(unloaded_linear).values()));
    // Without noise less will do, since further states would then gain by whitening what is left.
    const bool noisy = is_noisy(model, records_);
    nothing_hidden_ = max_abs(shares) < std::exp(-(noisy ? 3 : 2) * tuning::kGrossRatio);
    if (nothing_hidden_ && !noisy) {
      enter(model);  // A load could only stand in for the last of those terms.
    } else if (!model.is_linear()) {
      const bool unloaded = model.loads == 0;
      model = enter_with_loads(model);
      if (unloaded && model.loads > 0 && !accurate_) {
        const StateSpace again = with_products(model, records_, vocabulary_);
        if (again.score < model.score) model = enter(again);
      }
    }
    curvature_ = std::max(0.0, linear.score - model.score);
    // Where nonlinear terms clearly pay and leave little but the sensors' noise, the search is
    // over.
    const Matrix noise = scaled({}, as_row(model.sensor_noise()), reciprocal(records_.spread));
    const Matrix left = scaled({}, horizon_errors(model), reciprocal(noise.values()));
    accurate_ |= is_clearly_curved() && max_abs(left) < std::exp(tuning::kChanceRatio);
    if (model.score < plain_nonlinear_.score) plain_nonlinear_ = std::move(model);
  }

  // Adds hidden states until two orders in a row gain nothing, or too little to catch the leader,
  // unless the ARX model shows that there is more to gain.
  void climb_orders(const std::vector<int>& dead_time) {
    const Subspace subspace(all_, dead_time, plain_.feedthrough,
                            options_.hidden_states.value_or(kMaxDelays));
    if (options_.hidden_states > subspace.most_hidden()) {
      fail("hidden_states is {}, but these logs reveal only {}; ask for fewer, or log longer runs",
           *options_.hidden_states, subspace.most_hidden());
    }
    double least = kInfinity;
    double shortfall = 0;
    int hidden = options_.hidden_states.value_or(1);
    for (int failures = 0; hidden <= subspace.most_hidden() && failures < 2;) {
      // Two at a time, for the threads.
      std::vector<int> orders{hidden, hidden + std::max(1, hidden / 3)};
      hidden = orders[1] + std::max(1, orders[1] / 3);
      if (orders[1] > subspace.most_hidden()) orders.pop_back();
      std::vector<StateSpace> models(orders.size());
      parallel_for(count(orders),
                   [&](int i) { models[i] = dense_model(subspace, orders[i], least); });
      for (const StateSpace& model : models) {
        if (std::isfinite(enter(model).score)) rungs_.push_back(model);
        const double gain = least - model.score;
        if (gain > 0)
          std::tie(least, shortfall) =
              std::pair(model.score, records_.samples() * subspace.shortfall(model));
        const bool gains = gain > clear_gain(records_) / 10 && in_reach(least, 3 * gain);
        const bool promises =
            shortfall > 3 * clear_gain(records_) && in_reach(least, shortfall / 2);
        failures = gains || promises ? 0 : failures + 1;
      }
      if (accurate_) break;  // Only now, since the lowest orders may be as accurate and smaller.
    }
  }

  void propose_linear() {
    const int paths = records_.outputs() * records_.inputs();
    StateSpace separate;
    if (!options_.hidden_states && paths > 0 && paths <= tuning::kMostPaths &&
        in_reach(best_linear_ + hidden_charge(records_, vocabulary_.positions),
                 std::min(curvature_ / 2, 2 * clear_gain(records_)) + clear_gain(records_))) {
      separate = enter(
          path_model(records_, options_.dead_time.empty() ? options_.dead_time : plain_.dead_time,
                     plain_.feedthrough, shared_.feedback));
    }
    climb_orders(plain_.dead_time);
    if (!rungs_.empty() && separate.score < std::ranges::min(rungs_, {}, &StateSpace::score).score +
                                                clear_gain(records_)) {
      const std::vector<int> dead_time = dead_time_of(separate, records_.inputs());
      if (dead_time != plain_.dead_time && !accurate_) climb_orders(dead_time);
    }
    if (rungs_.empty() || accurate_) return;
    const StateSpace& best = *std::ranges::min_element(rungs_, {}, &StateSpace::score);
    if (!in_reach(best.score, clear_gain(records_))) return;
    if (const StateSpace loaded = with_loads(best, records_); loaded.loads > 0) enter(loaded);
  }

  // A step test starts from a steady state. Knowing that, the first response tells as much as any.
  void propose_rest() {
    if (all_.samples() > records_.samples() || records_.segments.size() > records_.runs.size())
      return;
    std::vector<StateSpace> models;
    for (const Entry& entry : entries_) {
      const StateSpace& model = entry.model;
      if (model.is_linear() && in_reach(model.score, clear_gain(records_)) &&
          spectral_radius(model.transition) < 1 - 0.5 / tuning::kSlowestMode)
        models.push_back(model);
    }
    std::ranges::stable_sort(models, {}, &StateSpace::score);
    models.resize(std::min(tuning::kFinalists, count(models)));
    parallel_for(count(models), [&](int m) {
      StateSpace& model = models[m];
      model.at_rest = true;
      model.gain = {};  // So that its starts are fitted afresh.
      refine(model, records_, {2 * tuning::kIterations, leading_score()});
    });
    for (const StateSpace& model : models) {
      if (model.score < leading_score() + clear_gain(records_)) enter(model);
    }
  }

  // From the lowest order up, since a linear model takes more states to imitate a nonlinear one.
  void propose_nonlinear() {
    if (std::isfinite(plain_nonlinear_.score) &&
        in_reach(plain_nonlinear_.score, clear_gain(records_))) {
      const StateSpace grown =
          with_units(plain_nonlinear_, records_, vocabulary_, leading_score(), options_.seed);
      curvature_ += plain_nonlinear_.score - grown.score;
      // On exact logs the likelihood gains most from easy samples, and may give the hard ones up.
      const bool exact = nothing_hidden_ && !is_noisy(grown, records_);
      if (grown.score < plain_nonlinear_.score &&
          (!exact || max_abs(horizon_errors(grown)) < max_abs(horizon_errors(plain_nonlinear_))))
        enter(grown);
    }
    std::ranges::sort(rungs_, {}, [](const StateSpace& m) { return std::pair(m.states, m.score); });
    const auto same_order = [](const StateSpace& a, const StateSpace& b) {
      return a.states == b.states;
    };
    rungs_.erase(std::unique(rungs_.begin(), rungs_.end(), same_order), rungs_.end());
    if (rungs_.empty()) return;
    const double best = std::ranges::min(rungs_, {}, &StateSpace::score).score;
    int losses = 0;
    for (const StateSpace& rung : rungs_) {
      // After two losses, only the order that a linear model needs is still worth a try.
      if (rung.hidden() > tuning::kMostUnits / 2 && !options_.hidden_states) break;
      const bool enough = rung.score < best + clear_gain(records_) / 4;
      if ((losses < 2 || enough) &&
          (in_reach(rung.score, curvature_ / 2 + clear_gain(records_)) || follows_well(rung)))
        losses = grow(rung) > clear_gain(records_) ? 1 : losses + 1;
      if (accurate_ || (enough && losses >= 2)) break;
    }
  }

  // On clean logs further states only whiten a linear model's errors, which its score rewards. So
  // an order may also be enough if its rollouts are as good as any linear model's, and no nonlinear
  // model's are far better yet.
  [[nodiscard]] bool follows_well(const StateSpace& rung) const {
    const Matrix own = rollout_errors(rung, records_);
    return std::ranges::none_of(entries_, [&](const Entry& other) {
      double ratio = 0;
      for (int i = 0; i < rung.outputs; ++i)
        ratio += std::log(own(0, i) / other.errors(0, i)) / rung.outputs;
      return ratio > 2 * (other.model.is_linear() ? tuning::kChanceRatio : tuning::kGrossRatio);
    });
  }

  // Returns what that has gained on the leader.
  double grow(const StateSpace& rung) {
    // With no noise and no feedback, a load could only stand in for the missing terms.
    const StateSpace loaded =
        shared_.feedback || is_noisy(rung, records_) ? with_loads(rung, records_) : rung;
    const StateSpace& base = loaded.score < rung.score ? loaded : rung;
    const double before = leading_score();
    std::vector<StateSpace> grown(2);
    parallel_for(2, [&](int kind) {
      grown[kind] = kind == 0 ? with_products(base, records_, vocabulary_)
                              : with_units(base, records_, vocabulary_, before, options_.seed);
    });
    std::ranges::sort(grown, {}, &StateSpace::score);
    if (!grown[1].is_linear()) enter(grown[1]);
    if (!grown[0].is_linear()) enter_with_loads(grown[0]);
    curvature_ = base.score - grown[0].score;
    return before - leading_score();
  }

  SearchResult conclude() {
    const bool asked = options_.dynamics == Dynamics::nonlinear && std::isfinite(best_nonlinear_);
    std::erase_if(entries_, [&](const Entry& entry) { return asked && entry.model.is_linear(); });
    progress_.begin("fitting to all the data");
    Entry winner = hold_finals(std::move(entries_),
                               {records_, all_, shared_.feedback, vocabulary_, options_.seed});
    // A dead time that was given stands, though every path may be later still.
    for (int j = 0; j < count(options_.dead_time); ++j)
      winner.model.tap({j, options_.dead_time[j]});
    // Velocities that the user did not declare are hidden states like any others.
    if (!plain_.second_order) winner.model.velocities = 0;
    return {std::move(winner.model), winner.rollouts, std::move(tried_)};
  }

  const ModelData& shared_;
  const Records& all_;
  Records records_;  // The share of them that candidates are compared on.
  const FitOptions& options_;
  Progress& progress_;
  Vocabulary vocabulary_;
  PlainOptions plain_;
  bool nonlinear_;
  std::vector<Entry> entries_;
  double best_linear_ = kInfinity;  // The least scores so far, without rollouts.
  double best_nonlinear_ = kInfinity;
  double curvature_ = 0;           // What nonlinear terms last gained.
  std::vector<StateSpace> rungs_;  // The dense linear models with hidden states.
  StateSpace plain_nonlinear_;
  bool nothing_hidden_ = false;  // Whether the outputs have proved to be the whole state.
  bool seems_unstable_ = false;
  bool accurate_ = false;  // Whether the leader leaves nothing to gain.
  std::vector<Score> tried_;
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
