// Refining a regression on rollouts: the multi-step prediction error method (Ljung, 1999).
// A controller acts on a whole horizon of predictions, and a
// model that is best for one step is seldom best for forty.
#pragma once

#include "base/progress.hpp"
#include "identify/regression/rollout_loss.hpp"

namespace keedmd::detail {

struct RolloutFitOptions {
  int horizon = 0;
  double ridge = 0;
  bool features_too = false;  ///< Otherwise only the states' rows change.
  int iterations = 0;
  Vector regressor_scales;
};

/// Returns the refined transition matrix of `model`.
Matrix fit_rollouts(const ModelData& model, const RolloutLoss& loss,
                    const RolloutFitOptions& options, Progress& progress);

}  // namespace keedmd::detail
