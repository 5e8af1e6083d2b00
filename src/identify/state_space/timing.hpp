// When each input acts, and whether it answers the outputs: what ARX models say before any search.
#pragma once

#include <cstdint>
#include <vector>

#include "keedmd/fit.hpp"
#include "model/model_data.hpp"

namespace keedmd::detail {

/// For each input of these measured runs, the samples that pass before it starts to act. ARX models
/// are fitted with a window of that input's lags at every delay, as in Ljung, System Identification
/// (1999), section 16.3; then the leading lags that explain nothing are dropped. In doubt it errs
/// short, since hidden states can make up a few samples but nothing can undo too long a delay.
std::vector<int> find_dead_time(const Runs& runs);

/// Whether so many samples can show dead time, feedback and feedthrough.
bool can_tell_timing(std::int64_t samples, int outputs);

/// Gives `model` its dead time and its feedthrough, as the options ask, and says whether the logs
/// show feedback. Returns the measured runs as its dynamics see them. Samples whose acting inputs
/// were not logged are left out.
Runs settle_timing(Runs runs, const FitOptions& options, ModelData& model);

}  // namespace keedmd::detail
