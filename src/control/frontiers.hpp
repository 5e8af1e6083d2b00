// Logs seldom fill the box of their ranges. A reactor's are hot or rich, but never both, and an
// optimal controller heads for just that corner. The held-out error says nothing about the model
// there, so no margin drawn from it keeps a bound.
#pragma once

#include <vector>

#include "control/settings.hpp"
#include "data/runs.hpp"
#include "keedmd/mpc.hpp"
#include "linalg/algebra.hpp"
#include "model/model_data.hpp"

namespace keedmd::detail {

/// `ModelData::frontiers`, from runs of that model's extended states.
Matrix find_frontiers(const ModelData& model, const Runs& runs);

/// For each frontier that can cut a corner off a bound of a state, an output with no bounds of its
/// own. They follow the `earlier` outputs of the user. Adds their guards to the settings, and a
/// warning on each that the states' present bounds bring.
std::vector<Output> add_guards(const ModelData& model, int earlier, Settings& settings);

}  // namespace keedmd::detail
