// What the user should know before trusting a model.
#pragma once

#include "identify/selection/trainer.hpp"

namespace keedmd::detail {

/// Adds the eigenfunctions' residuals, the invertibility of c, and warnings to `model.summary`,
/// whose held-out scores must be there already. `fitted_error` is that over `set.fit_horizon`.
void diagnose(const TrainingSet& set, const FitOptions& options, const Candidate& candidate,
              double fitted_error, ModelData& model);

}  // namespace keedmd::detail
