// Stepping a model of any kind from one state.
#pragma once

#include <span>

#include "linalg/algebra.hpp"
#include "model/model_data.hpp"

namespace keedmd::detail {

/// The map s⁺ = f(s, u) on extended states, in deviations from the equilibrium. A lifted model is
/// lifted again at every step. The model must outlive this, which serves one thread.
class Stepper {
 public:
  explicit Stepper(const ModelData& model);
  Stepper(const Stepper&) = delete;
  Stepper& operator=(const Stepper&) = delete;

  /// u is the inputs that act now.
  void advance(std::span<double> s, Values u);

  /// Writes ∂s⁺/∂[s, u] of a nonlinear model at the point last advanced from.
  void differentiate(Matrix& jacobian);

 private:
  const ModelData& model_;
  runtime::NonlinearMap<double> map_;
  runtime::Lifting<double> lifting_;
  std::vector<int> reach_;
  Vector memory_;
  Vector lifted_;
  Vector next_;
};

/// Runs of measurements with each input moved to when it acts, and any feedthrough taken out of the
/// outputs. Before a run, its first input is taken to have been held.
Runs acting_runs(Runs runs, const std::vector<int>& dead_time, const Matrix& feedthrough);

/// What feedthrough adds to the outputs at row k of these inputs. Empty if there is none.
Vector feedthrough_at(const Matrix& feedthrough, const Matrix& inputs, int k);

}  // namespace keedmd::detail
