// The yardstick for control quality: the same controller, given the true plant.
#pragma once

#include "keedmd/systems.hpp"

namespace keedmd::bench {

/// The cost of a run along `reference`, as `track` counts it. Each step solves the nonlinear
/// problem of `system.controller` (weights and input bounds) by Gauss-Newton, to convergence.
/// With `riccati_terminal`, the last state also costs what the Riccati equation of the plant's
/// linearisation says.
double exact_mpc_cost(const System& system, const Matrix& reference, bool riccati_terminal = false);

}  // namespace keedmd::bench
