// The prior on how a plant responds, which no prior on single parameters can express.
#pragma once

#include "identify/state_space/records.hpp"

namespace keedmd::detail {

/// What the score charges a model with this mean tangent, [A B], for responses of which the logs
/// can say little: very slow ones, and very abrupt ones.
double implausibility(const StateSpace& model, const Matrix& tangent, const Records& records);

}  // namespace keedmd::detail
