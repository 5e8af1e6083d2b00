// Logs seldom fill the box of their ranges. A reactor's are hot or rich, but never both, and an
// optimal controller heads for just that corner. The held-out error says nothing about the model
// there, so no margin drawn from it keeps a bound.
#pragma once

#include <vector>

#include "data/runs.hpp"
#include "keedmd/mpc.hpp"
#include "linalg/algebra.hpp"
#include "model/model_data.hpp"

namespace keedmd::detail {

/// `ModelData::frontiers`, from runs of that model's extended states.
Matrix find_frontiers(const ModelData& model, const Runs& runs);

/// Soft bounds that keep a plan on the logs' side of each frontier that cuts a corner off a bound
/// of a state. Adds a sentence on each to `warnings`. `lower` and `upper` are the states' bounds.
std::vector<Output> frontier_bounds(const ModelData& model, Values lower, Values upper,
                                    Names& warnings);

}  // namespace keedmd::detail
