// From a fitted `StateSpace` to the model that is stored, in the logs' units.
#pragma once

#include <vector>

#include "identify/score.hpp"
#include "identify/state_space/records.hpp"

namespace keedmd::detail {

/// Whether a filter would do more than take the measurements for the outputs.
bool is_noisy(const StateSpace& model, const Records& records);

/// For each input, the least lag with which it acts.
std::vector<int> dead_time_of(const StateSpace& model, int inputs);

/// `state_space` as a whole model, with the columns and the lifted model of `companion`. A linear
/// one needs no companion, and takes that lifted model's place.
ModelData assemble(const StateSpace& state_space, const Records& records, ModelData companion);

/// The errors of an assembled model's rollouts over the samples that `fold` holds out. Its filter
/// follows the whole of the set's logs.
Errors fold_errors(const ModelData& model, const TrainingSet& set, const Records& records, int fold,
                   int horizon);

}  // namespace keedmd::detail
