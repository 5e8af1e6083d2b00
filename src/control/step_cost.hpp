// What a control step will cost, before there is a controller.
#pragma once

#include "model/model_data.hpp"
#include "runtime/design.hpp"

namespace keedmd::detail {

/// The cheapest way to eliminate this model's states over the horizon.
runtime::Elimination cheapest_elimination(const ModelData& model, int horizon);

/// Roughly the multiply-adds of one step in which no bound is active. A desktop core does about
/// 10,000 of them in a microsecond, and a Cortex-M4F takes about five instructions for each.
double step_operations(const ModelData& model, int horizon);

/// Roughly, in the mean, on a desktop core.
double step_microseconds(const ModelData& model, int horizon);

}  // namespace keedmd::detail
