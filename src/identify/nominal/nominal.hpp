// Estimating what the user's nominal model leaves out.
#pragma once

#include "identify/nominal/surrogate.hpp"

namespace keedmd::detail {

/// Throws `Error` if a part does not suit these sizes. B, K and u_equilibrium may leave the
/// disturbances out.
void check_given_nominal(Nominal given, const Embedding& embedding);

/// A first equilibrium for deviations to be taken from: the given one; else zero for velocities and
/// for each signal that is often near zero; else the signal's mean.
Nominal provisional_equilibrium(const Nominal& given, const Columns& columns, const Spread& states,
                                const Spread& inputs);

/// Completes `given`. The surrogate and its embedded `runs` are in deviations from the provisional
/// equilibrium. What was estimated, and how, is added to `notes`.
Nominal complete_nominal(const Nominal& given, const ModelData& surrogate, const Runs& runs,
                         int horizon, Names& notes);

/// Throws `Error` unless A + B K is stable, without which it has no such eigenfunctions.
void check_closed_loop(const Nominal& nominal);

}  // namespace keedmd::detail
