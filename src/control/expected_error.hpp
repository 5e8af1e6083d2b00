// How far a model's predictions are likely to be off, for the monitor and for tightened bounds.
#pragma once

#include "model/model_data.hpp"

namespace keedmd::detail {

/// The held-out RMSE of each state, `steps` ahead. Beyond the fit's horizon it is the last one
/// known, and a model that has only its mean over that horizon gives the mean. Empty if there is
/// none.
Vector expected_error(const ModelData& model, int steps);

/// The value that a standard normal variable stays below with this probability.
double normal_quantile(double probability);

}  // namespace keedmd::detail
