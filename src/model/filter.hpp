// Sets up the Kalman filter of a model that knows its noise. runtime/kalman.hpp runs it.
#pragma once

#include "model/model_data.hpp"
#include "runtime/kalman.hpp"

namespace keedmd::detail {

struct FilterOptions {
  /// If positive, the filter finds a new load in about so many steps, or sooner.
  double settling_steps = 0;
  bool lasting_loads = false;  ///< Whether it also looks for loads that never fade.
  /// Each measured state is taken to be off by at least this share of its sensor's noise in each
  /// step, for what the logs did not contain.
  double doubt = 0;
  /// Whether the plant may be in mid-motion at the first measurement, rather than at rest. A linear
  /// model then follows its covariance too.
  bool moving = false;
};

class Filter {
 public:
  /// Holds the model's own observer alone, if the model does not know its noise.
  explicit Filter(const ModelData& model, const FilterOptions& options = {});

  /// The steady gain: extended × measured. Empty if the measurements are the state.
  [[nodiscard]] const Matrix& gain() const { return gain_; }
  [[nodiscard]] runtime::Filter<double> view() const;

 private:
  Matrix gain_;
  Matrix offset_gain_;
  Matrix rest_;
  Matrix directions_;
  Matrix process_;
  Vector sensor_;
  Matrix first_;
};

/// [c A B] of s⁺ ≈ c + A s + B u at the equilibrium, for a nonlinear model or one with no lifting.
Matrix extended_tangent(const ModelData& model);

}  // namespace keedmd::detail
