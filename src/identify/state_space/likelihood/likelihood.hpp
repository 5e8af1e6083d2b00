// The one loss. A Kalman filter follows the logs, and its one-step errors give their likelihood.
// This is the prediction-error method, which finds the right plant under feedback too (Forssell and
// Ljung, Automatica 1999). A nonlinear model is filtered with the gain of its mean tangent.
#pragma once

#include <vector>

#include "identify/state_space/likelihood/gain.hpp"

namespace keedmd::detail {

/// A value for `held_out` that no sample has.
inline constexpr int kNoFold = -2;

struct LossOptions {
  int held_out = kNoFold;  ///< The filter reads these samples, but they do not count.
  /// How much rollouts from the filter's estimates count, by the logarithm of their mean square
  /// error: some over the horizon, and some long ones.
  double rollouts = 0;
};

struct Loss {
  double total = kInfinity;     ///< With the rollouts and the priors.
  double one_step = kInfinity;  ///< The negative logarithm of the likelihood.
  Matrix squares{};             ///< Of the rollouts' errors: [horizon, long] × outputs.
  Matrix samples{};
  Matrix transition{};  ///< The filter's.
  SteadyKalman filter{};
};

/// The Gauss-Newton model of the loss in the free parameters, with the starts at their best.
struct Quadratic {
  std::vector<int> free;
  Matrix hessian;
  Matrix gradient;  ///< A column.
  /// For each segment, its start's best step as a function of [the parameters' step, 1].
  std::vector<Matrix> starts;
};

/// What the filter met, with a row for each sample of the segments in turn.
struct Trace {
  Matrix values;  ///< Of the variables that were asked for, at the estimate.
  /// How fast the likelihood grows with an addition to each row of f in the step that follows.
  Matrix pulls;
  Vector weights;  ///< Of that step's error. It is zero at the end of a segment.
};

class Likelihood {
 public:
  /// It serves models that differ from `model` in their values alone.
  Likelihood(const StateSpace& model, const Records& records, const LossOptions& options = {});

  /// Infinite if the model has no filter.
  [[nodiscard]] Loss evaluate(const StateSpace& model) const;
  /// The same for the first model, whose filter goes on with the tangent that it had if that is the
  /// better one.
  Loss resume(const StateSpace& model);
  /// `at` is the model's finite loss.
  [[nodiscard]] Quadratic linearize(const StateSpace& model, const Loss& at) const;
  [[nodiscard]] Trace trace(const StateSpace& model, const Factors& variables) const;

  /// [A B] on the states and the taps.
  [[nodiscard]] Matrix tangent(const StateSpace& model) const;

  /// A rollout, within its segment.
  struct Branch {
    int start;
    int steps;
    int range;
  };

 private:
  void plan_rollouts(const StateSpace& model);

  const Records& records_;
  LossOptions options_;
  Matrix slopes_;            // Of the pool: their means along the first model's estimates.
  Matrix shift_;             // What the filter adds to the transition that those give.
  Vector start_precisions_;  // Of the prior on a segment's start.
  std::vector<std::vector<Branch>> branches_;  // For each segment, by their start.
};

}  // namespace keedmd::detail
