// Folds what `adapt` has learned into a model.
#pragma once

#include "control/host_target.hpp"
#include "model/model_data.hpp"
#include "runtime/correction.hpp"

namespace keedmd::detail {

/// The model that predicts as `model` does with the correction. The inputs' biases move its trim.
ModelData corrected_model(ModelData model,
                          const runtime::Correction<double, HostTarget>& correction);

}  // namespace keedmd::detail
