// Which way cause runs between the inputs and the outputs of the same sample.
#pragma once

#include <vector>

#include "data/runs.hpp"

namespace keedmd::detail {

/// Whether the first `controls` inputs answer the outputs. The outputs then help to predict them
/// (Granger, 1969) by more than feedthrough would explain. The errors are absolute ones, because a
/// control law is exact but for the steps of its set point; for normal errors the two directions of
/// the same sample would look alike (Shimizu and others, 2006).
bool shows_feedback(Runs runs, int controls);

/// The gain D (outputs × inputs) of each output on the inputs of the same sample; empty if there is
/// none. Only the inputs from `first` on can have any, and only if they have no dead time.
Matrix find_feedthrough(const Runs& runs, const std::vector<int>& dead_time, int first);

}  // namespace keedmd::detail
