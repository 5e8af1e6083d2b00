// The error of a transition matrix over whole rollouts, and its gradient.
#pragma once

#include <vector>

#include "model/model_data.hpp"

namespace keedmd::detail {

/// The mean over windows and steps of Σ_i (weights_i · error of state i)².
class RolloutLoss {
 public:
  /// A linear model's loss depends on the windows through their Gram matrix alone. They are then
  /// replaced by as many rows as that has, so an evaluation costs the same for any amount of data.
  RolloutLoss(const ModelData& model, const Runs& runs, const std::vector<Span>& windows,
              Vector weights);

  /// Only the first `rows` rows of the gradient are computed; the others are zero.
  double evaluate(const Matrix& transition, int rows, Matrix& gradient) const;

  /// The mean of ξ ξᵀ over the regressors ξ that the rollouts meet.
  [[nodiscard]] Matrix regressor_moments(const Matrix& transition) const;

  [[nodiscard]] const Vector& weights() const { return weights_; }

 private:
  Matrix compressed(const ModelData& model, const Runs& runs, const std::vector<Span>& windows);

  runtime::Dynamics<double> dynamics_;
  int horizon_;
  Vector weights_;
  double share_;      // Of one window's step in the mean.
  double floor_ = 0;  // What no transition matrix could explain.
  // A column is a window: [z_0, u_0 … u_{H−1}, x_1 … x_H]. So every loop runs along whole vectors.
  std::vector<Matrix> batches_;
};

}  // namespace keedmd::detail
