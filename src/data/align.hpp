// Bringing signals that were logged at their own rates onto one set of stamps.
#pragma once

#include <optional>
#include <vector>

#include "keedmd/logs.hpp"

namespace keedmd::detail {

/// The period of the episode's slowest state. Zero if it has no times.
double state_period(const Episode& episode);

/// The episode at the stamps of its slowest state that keeps up with `dt`, or nothing if its
/// signals share their stamps already. Other states are interpolated, or with `causal` extrapolated
/// from the past. Inputs and disturbances are held between their stamps, and averaged over each
/// interval, which keeps their integral. A value that falls in a dropout of its signal is NaN.
std::optional<Episode> aligned_to_states(const Episode& episode, const std::vector<int>& angles,
                                         double dt, bool causal);

}  // namespace keedmd::detail
