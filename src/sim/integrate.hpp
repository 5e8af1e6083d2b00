#pragma once

#include "keedmd/systems.hpp"
#include "linalg/algebra.hpp"

namespace keedmd::detail {

/// The state after `dt` with the input held, by `substeps` of the classical Runge-Kutta method.
Vector runge_kutta(const System::Derivative& derivative, Values x, Values u, double dt,
                   int substeps);

}  // namespace keedmd::detail
