// Estimating a model's state from logged measurements.
#pragma once

#include <span>

#include "base/memory.hpp"
#include "model/filter.hpp"
#include "model/stepper.hpp"

namespace keedmd::detail {

/// The samples that an observer is given to find the hidden states before its rollouts are judged.
inline constexpr int kObserverWarmUp = 15;

/// A model's observer, which works as the controller's does. The model must outlive this, which
/// serves one thread.
class Observer {
 public:
  explicit Observer(const ModelData& model);

  /// Gives s the hidden states of a plant that has long rested at its outputs under u, by running
  /// the observer to its steady state. If s has a derived velocity, the rest ends in that motion.
  void settle(std::span<double> s, Values u);

  /// Replaces the run's extended states by estimates. The first is that of a plant at rest, of
  /// which a Kalman filter is not sure.
  void follow(Run& run);

 private:
  void advance(std::span<double> s, Values u);
  void correct(std::span<double> s, Values y);
  void start();

  const ModelData& model_;
  Stepper stepper_;
  Filter filter_;
  runtime::Filter<double> kalman_;
  Memory memory_;
  runtime::Covariance<double> covariance_;
  Matrix jacobian_;
  Vector innovation_;
  int unsettled_ = 0;  // The steps for which the covariance is still to be followed.
};

/// Replaces the extended states of embedded runs by the estimates of the model's observer, if it
/// has one. Each uses the past and the present alone.
Runs estimated_runs(const ModelData& model, Runs runs);

}  // namespace keedmd::detail
