// When each input acts: late by a dead time, or within the sample.
#pragma once

#include <vector>

#include "keedmd/fit.hpp"
#include "model/model_data.hpp"

namespace keedmd::detail {

/// For each input of these measured runs, the samples that pass before it starts to act. ARX models
/// are fitted with a window of that input's lags at every delay, as in Ljung, System Identification
/// (1999), section 16.3; then the leading lags that explain nothing are dropped. In doubt it errs
/// short, since hidden states can make up a few samples but nothing can undo too long a delay.
std::vector<int> find_dead_time(const Runs& runs);

/// The gain D (outputs × inputs) of each output on the input of the same sample; empty if there is
/// none. Feedback would look the same, so inputs that show any get none, nor do late ones.
Matrix find_feedthrough(const Runs& runs, const std::vector<int>& dead_time);

/// Gives `model` its dead time and its feedthrough, as the options ask, and returns the measured
/// runs as its dynamics see them. Samples whose acting inputs were not logged are left out.
Runs settle_timing(Runs runs, const FitOptions& options, ModelData& model);

}  // namespace keedmd::detail
