// The errors of a state-space model as a controller would meet them: its observer follows the logs,
// and rollouts branch off from the estimates. With their derivatives, this is the prediction-error
// method (Ljung, System Identification, 1999, chapter 7) for many steps ahead.
#pragma once

#include <array>
#include <vector>

#include "identify/state_space/limits.hpp"
#include "identify/state_space/state_space.hpp"

namespace keedmd::detail {

/// Runs whose rows of x are the outputs and then first estimates of the hidden states. Held-out
/// samples are marked rather than cut out, so that the observer and long rollouts run through.
struct MarkedRuns {
  Runs runs;
  std::vector<std::vector<int>> fold;  ///< For each sample: the fold that holds it out, or −1.
  Vector spread;                       ///< Of each output.
  Limits limits{};
};

/// A value for `held_out` that no sample has.
inline constexpr int kNoFold = -2;

/// Each range of prediction has errors of its own size, and is weighed by that.
enum Range { kOneStep, kHorizon, kLong, kRanges };

/// A stretch that the observer follows. At the head of a run it starts as in use: as at rest.
/// Its first `warm_up` samples are not judged.
struct Segment {
  struct Branch {
    int start;
    int steps;
    Range range;
  };

  Span span;
  int warm_up = 0;

  std::vector<Branch> branches{};  ///< By their start.
};

struct SegmentOptions {
  int horizon = 0;
  int warm_up = 0;
  int samples = 0;  ///< About how many to take.
  /// For training, a rollout ends where `model` goes astray, since the loss is too rough beyond
  /// that for any step to lower it.
  bool for_judging = false;
};

/// Each sample that is taken lies in one rollout within the horizon and, where `model` finds the
/// plant predictable for much longer, in one long one.
std::vector<Segment> plan_segments(const StateSpace& model, const Runs& runs,
                                   const SegmentOptions& options);

/// Sums over samples, each a matrix of ranges × outputs.
struct ErrorSums {
  Matrix samples;
  Matrix absolute;
  Matrix huber;
  Matrix squares;  ///< Each error counts at most its output's spread, so no one rollout decides.
};

struct PredictionErrors {
  ErrorSums training;
  ErrorSums held_out;
};

/// The Gauss-Newton model of Σ weights ∘ huber over the training samples.
struct NormalEquations {
  Matrix hessian;
  Matrix gradient;  ///< A column.
};

class PredictionError {
 public:
  PredictionError(const MarkedRuns& data, std::vector<Segment> segments, int held_out)
      : data_(data), segments_(std::move(segments)), held_out_(held_out) {}

  /// `thresholds` (ranges × outputs) are where Huber's loss turns linear. They may be empty if that
  /// sum is not wanted.
  [[nodiscard]] PredictionErrors evaluate(const StateSpace& model,
                                          const Matrix& thresholds = {}) const;

  /// In the order of `parameters_of`.
  [[nodiscard]] NormalEquations linearize(const StateSpace& model, const Matrix& thresholds,
                                          const Matrix& weights) const;

 private:
  const MarkedRuns& data_;
  std::vector<Segment> segments_;
  int held_out_;
};

/// What is fitted: the units' weights, the free terms' coefficients, the observer's gain if the
/// model filters, and the feedthrough if there is any.
std::vector<double*> parameters_of(StateSpace& model);

}  // namespace keedmd::detail
