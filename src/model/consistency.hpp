// Checks for a model that comes from outside. The runtime trusts every size and index it is given.
#pragma once

#include "model/model_data.hpp"

namespace keedmd::detail {

/// Throws `Error` unless everything but the lifting and the transition suits the columns.
void check_description(const ModelData& model);

/// Throws `Error` unless the lifting can be evaluated on this many states.
void check_lifting(const Lifting& lifting, int states);

/// Throws `Error` unless the model has no nonlinear map, or one that can be evaluated. Its
/// description and its lifting must have been checked.
void check_nonlinear_map(const ModelData& model);

}  // namespace keedmd::detail
