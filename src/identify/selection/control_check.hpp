// Low prediction error does not imply good control: in closed-loop logs the input gives the state
// away, and a model can lean on that. So a candidate's MPC is tried on the surrogate plant.
#pragma once

#include <optional>

#include "keedmd/mpc.hpp"
#include "model/model_data.hpp"

namespace keedmd::detail {

/// The geometric mean cost of following stretches of the logs from disturbed starts, by an MPC with
/// plain weights and the inputs' logged range for bounds. The two models share an embedding.
/// Only ratios between candidates mean anything. Infinite if the loop blows up.
/// Unless `linear` is empty, its Riccati equation gives the MPC a terminal cost. The user's own
/// controller, if there is one, takes the place of all that.
double control_cost(const ModelData& model, const ModelData& plant, const Runs& runs, int horizon,
                    const Matrix& linear, const std::optional<MpcOptions>& users);

}  // namespace keedmd::detail
