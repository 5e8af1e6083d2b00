// Stepping a model of any kind from one state, and estimating that state from measurements.
#pragma once

#include <optional>
#include <span>

#include "linalg/algebra.hpp"
#include "model/filter.hpp"

namespace keedmd::detail {

/// The samples that an observer is given to find the hidden states before its rollouts are judged.
inline constexpr int kObserverWarmUp = 15;

/// As in the controller, so that a prediction and a plan start from the same estimate.
inline constexpr int kSettlingSteps = 200;

/// The map s⁺ = f(s, u) on extended states, in deviations from the equilibrium. A lifted model is
/// lifted again at every step. The model must outlive this, which serves one thread.
class Stepper {
 public:
  explicit Stepper(const ModelData& model);
  Stepper(const Stepper&) = delete;
  Stepper& operator=(const Stepper&) = delete;

  /// u is the inputs that act now.
  void advance(std::span<double> s, Values u);

  /// Gives s the hidden states of a plant that has long rested at its outputs under u, by running
  /// the observer to its steady state. If s has a derived velocity, the rest ends in that motion.
  void settle(std::span<double> s, Values u);

  /// Replaces the run's extended states by the observer's estimates. It starts as at rest.
  void estimate(Run& run);

 private:
  const Filter& filter();
  void correct(std::span<double> s, Values y);

  const ModelData& model_;
  runtime::NonlinearMap<double> map_;
  runtime::Lifting<double> lifting_;
  Vector memory_;
  Vector lifted_;
  Vector next_;
  std::optional<Filter> filter_;  // Set up when it is first needed.
};

/// Runs of measurements with each input moved to when it acts, and any feedthrough taken out of the
/// outputs. Before a run, its first input is taken to have been held.
Runs acting_runs(Runs runs, const std::vector<int>& dead_time, const Matrix& feedthrough);

/// Replaces the extended states of embedded runs by the estimates of the model's observer, if it
/// has one. Each uses the past and the present alone, and a run starts as at rest.
Runs estimated_runs(const ModelData& model, Runs runs);

/// What feedthrough adds to the outputs at row k of these inputs. Empty if there is none.
Vector feedthrough_at(const Matrix& feedthrough, const Matrix& inputs, int k);

}  // namespace keedmd::detail
