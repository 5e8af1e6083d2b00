// Removing sensor noise from training states. Left in, it is learned by h from the differences; and
// a rollout from a noisy start learns to read the true state out of the feedback in u, which
// predicts well and controls badly.
#pragma once

#include "base/progress.hpp"
#include "identify/nominal/surrogate.hpp"

namespace keedmd::detail {

/// Whether the surrogate's one-step errors alternate in sign as white sensor noise makes them.
bool looks_noisy(const Surrogate& surrogate, const Runs& runs);

/// Smooths the states of embedded runs that have no delays, by turns with fitting a surrogate to
/// them. Returns the standard deviations of the sensor noise, which are estimated by likelihood.
Vector smooth_states(Surrogate surrogate, const FeatureContext& context, int horizon, Runs& runs,
                     Progress& progress);

}  // namespace keedmd::detail
