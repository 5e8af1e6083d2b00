#pragma once

#include "keedmd/model.hpp"

namespace keedmd::detail {

/// Joins up each declared angle of a reference where it plainly wraps: where it jumps by over half
/// a turn, and less a whole turn moves about as it does next to that. A step of the set point
/// stays.
Matrix with_unwrapped_angles(const Model& model, Matrix reference);

/// Fills in the derived velocities of a reference (rows × states) whose columns are NaN, as the
/// model's own are derived. A row is then added, so that the one which is held is at rest.
Matrix with_derived_velocities(const Model& model, Matrix reference);

}  // namespace keedmd::detail
