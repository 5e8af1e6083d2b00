// Riccati recursions for a control problem with its bounds left out. A terminal cost is a quadratic
// form in what a stage carries (see runtime/problem.hpp).
#pragma once

#include <optional>

#include "data/runs.hpp"
#include "keedmd/model.hpp"
#include "runtime/problem.hpp"

namespace keedmd::detail {

/// |x − reference|²_weight
Matrix state_terminal(const runtime::Problem<double>& problem, const Matrix& weight);

/// What it costs to bring the error from the references to zero, by the Riccati equation of
/// `linear`, which is [A B] on the extended state. A lifted model would not do for this: it is only
/// fitted over a horizon, and its features may do anything beyond. Nothing if the cost is
/// unbounded.
std::optional<Matrix> riccati_terminal(const runtime::Problem<double>& problem,
                                       const Embedding& embedding, const Matrix& linear);

/// The model that a controller with that terminal cost plans with: see
/// `ModelData::riccati_transition`.
Model riccati_model(const Model& model);

/// The gain on [z, last input] of the first move, for the model [A B]. `terminal` may be empty.
Matrix first_gain(const runtime::Problem<double>& problem, const Matrix& system,
                  const Matrix& terminal);

}  // namespace keedmd::detail
