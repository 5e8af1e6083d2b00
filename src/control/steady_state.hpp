// The terminal cost of a model whose rest cannot be read off the references: one with hidden
// states, disturbances or a constant term.
#pragma once

#include "data/runs.hpp"
#include "linalg/algebra.hpp"
#include "runtime/problem.hpp"

namespace keedmd::detail {

/// Takes `terminal`, a quadratic form in what a stage carries, and measures its error from the
/// steady state of least cost instead (Muske and Rawlings, 1993). Weighted states still aim at
/// their reference, which may be moving. `tangent` is [c A B E] on the extended state, and `spans`
/// gives the size of each state and then of each input.
Matrix about_steady_state(const runtime::Problem<double>& problem, const Embedding& embedding,
                          const Matrix& terminal, const Matrix& tangent, Values spans);

}  // namespace keedmd::detail
