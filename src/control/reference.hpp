#pragma once

#include "keedmd/model.hpp"

namespace keedmd::detail {

/// Fills in the derived velocities of a reference (rows × states) whose columns are NaN, as the
/// model's own are derived. A row is then added, so that the one which is held is at rest.
Matrix with_derived_velocities(const Model& model, Matrix reference);

}  // namespace keedmd::detail
