#include "keedmd/predict.hpp"

#include <algorithm>
#include <cmath>

#include "base/check.hpp"
#include "linalg/algebra.hpp"
#include "model/coverage.hpp"
#include "model/observer.hpp"
#include "model/rollout.hpp"

namespace keedmd {

using namespace detail;

namespace {

// A few samples beyond the training range are to be expected of any new run.
constexpr double kHarmlessShareOutside = 0.005;
// An error of this many training ranges is divergence rather than inaccuracy.
constexpr double kDivergence = 10;

void warn_outside_range(const Model& model, const Runs& runs, Names& warnings) {
  for (int i = 0; i < model.measured(); ++i) {
    double outside = 0;
    for (const Run& run : runs) {
      for (int k = 0; k < run.samples(); ++k)
        outside += outside_range(model, i, run.x(k, i)) ? 1 : 0;
    }
    const double share = outside / static_cast<double>(total_samples(runs));
    if (share < kHarmlessShareOutside) continue;
    warnings.push_back(
        range_warning(model, i, fmt::format("in {:.1f} % of these samples", 100 * share)));
  }
}

// Rollouts of one model over some logs.
class Predictor {
 public:
  Predictor(const Model& model, const Logs& logs, const PredictOptions& options)
      : model_(model),
        data_(ModelData::of(model)),
        options_(options),
        result_{.notes = logs.notes} {
    Resampled even = resample_for(model, logs, false);
    extend(result_.notes, even.notes);
    result_.warnings = even.warnings;
    warn_outside_range(model, even.runs, result_.warnings);
    truth_ = embedded(std::move(even.runs));
    starts_ = estimated_runs(data_, embedded(resample_for(model, logs, true).runs));
  }

  Prediction run() {
    if (options_.free_run) {
      plan_free_runs();
    } else {
      plan_windows();
    }
    roll_out(options_.relift, options_.keep_rollouts, result_);
    if (diverges(result_)) result_.warnings.push_back(divergence_warning());
    return std::move(result_);
  }

 private:
  [[nodiscard]] Runs embedded(Runs runs) const {
    return embed(acting_runs(std::move(runs), data_.dead_time, data_.feedthrough), data_.embedding,
                 data_.dt, data_.nominal.x_equilibrium, data_.nominal.u_equilibrium, 0);
  }

  void plan_windows() {
    const int horizon = options_.horizon == 0 ? data_.summary.horizon : options_.horizon;
    check_range("horizon", horizon, 1, 1e8);
    const int warm_up = model_.warm_up();
    std::vector<Span> spans = windows(truth_, horizon, options_.stride);
    std::erase_if(spans, [&](const Span& span) { return span.start < warm_up; });
    if (!spans.empty()) return groups_.push_back(std::move(spans));

    const int longest = std::max(0, longest_run(truth_) - 1 - warm_up);
    if (longest >= horizon) {
      fail(
          "no rollout of {} steps starts on a multiple of the stride {}, after the {} samples that "
          "the model needs to start; use a stride of 1, or a free run",
          horizon, options_.stride, warm_up);
    }
    fail("no rollout of {} steps fits: the longest stretch without a gap allows {} steps of {} s",
         horizon, longest, data_.dt);
  }

  void plan_free_runs() {
    const int start = std::max(0, options_.skip - 1);
    bool gaps = false;
    for (int r = 0; r < count(truth_); ++r) {
      gaps |= r > 0 && truth_[r].episode == truth_[r - 1].episode;
      const int steps = truth_[r].samples() - 1 - start;
      if (steps > 0) groups_.push_back({{r, start, steps}});
      if (options_.skip == 0) std::fill_n(starts_[r].x.data(), starts_[r].x.cols(), 0.0);
    }
    if (groups_.empty()) {
      fail("no episode goes on after its first {} samples; skip fewer", options_.skip);
    }
    if (count(groups_) < count(truth_)) {
      result_.notes.push_back(fmt::format("{} run(s) of at most {} samples were left out.",
                                          truth_.size() - groups_.size(), options_.skip));
    }
    if (gaps) result_.notes.emplace_back("After a gap in the logs, the free run starts again.");
  }

  // Makes room for these windows' rollouts, and returns what fills it.
  RolloutVisitor keeper(const std::vector<Span>& spans, std::vector<Rollout>& rollouts) const {
    const int offset = count(rollouts);
    for (const Span& span : spans) {
      const Run& run = truth_[span.run];
      rollouts.push_back(
          {run.episode, run.first + span.start, Matrix(span.steps, model_.measured())});
    }
    return [this, &spans, &rollouts, offset](int first, int step, const Matrix& z) {
      for (int w = 0; w < z.rows(); ++w) {
        const Span& span = spans[first + w];
        const Vector direct =
            feedthrough_at(data_.feedthrough, truth_[span.run].u, span.start + step);
        Matrix& states = rollouts[offset + first + w].states;
        for (int i = 0; i < states.cols(); ++i) {
          states(step - 1, i) =
              data_.nominal.x_equilibrium[i] + z(w, i) + (direct.empty() ? 0 : direct[i]);
        }
      }
    };
  }

  void roll_out(int relift, bool keep, Prediction& result) const {
    for (const auto& spans : groups_) result.horizon = std::max(result.horizon, spans[0].steps);
    Matrix squares(result.horizon, model_.measured());
    Vector reached(result.horizon);  // By how many rollouts.
    double steps = 0;
    for (const std::vector<Span>& spans : groups_) {
      const Matrix part = squared_errors(data_, starts_, truth_, spans, relift,
                                         keep ? keeper(spans, result.rollouts) : RolloutVisitor());
      runtime::add_scaled(1.0, part.data(), count(part), squares.data());
      for (int k = 0; k < part.rows(); ++k) reached[k] += count(spans);
      result.windows += count(spans);
      steps += 1.0 * part.rows() * count(spans);
    }
    result.rmse = rmse_of(squares, steps / result.horizon);
    result.rmse_by_step = scaled(reciprocal(reached), squares, {});
    for (double& value : result.rmse_by_step.values()) value = std::sqrt(value);
  }

  [[nodiscard]] bool diverges(const Prediction& prediction) const {
    for (int i = 0; i < model_.measured(); ++i) {
      if (prediction.rmse[i] > kDivergence * (data_.range(1, i) - data_.range(0, i))) return true;
    }
    return false;
  }

  // Lifting again is advised only once it has been seen to help.
  [[nodiscard]] std::string divergence_warning() const {
    const int period = std::max(1, data_.summary.horizon);
    if (options_.relift == 0 && data_.nonlinear.empty() &&
        model_.lifted() > data_.embedding.size()) {
      Prediction relifted;
      roll_out(period, false, relifted);
      if (!diverges(relifted)) {
        return fmt::format(
            "The rollouts diverge, but not if the state is lifted again as they go (--relift {}).",
            period);
      }
    }
    return "The rollouts diverge. Over a long horizon they must if the plant is unstable; if it is "
           "not, fit with the method auto.";
  }

  const Model& model_;
  const ModelData& data_;
  const PredictOptions& options_;
  Prediction result_;
  Runs truth_;
  Runs starts_;                            // What was known at each sample.
  std::vector<std::vector<Span>> groups_;  // The windows of a group are equally long.
};

}  // namespace

Prediction predict(const Model& model, const Logs& logs, const PredictOptions& options) {
  check_range("stride", options.stride, 1, 1e8);
  check_range("relift", options.relift, 0, 1e8);
  check_range("skip", options.skip, 0, 1e8);
  if (options.free_run && (options.horizon != 0 || options.stride != 1)) {
    fail("a free run goes to the end of each episode, so it takes no horizon and no stride");
  }
  return Predictor(model, logs, options).run();
}

}  // namespace keedmd
