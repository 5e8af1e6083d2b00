// A few hidden states from many past samples.
#pragma once

#include "data/runs.hpp"

namespace keedmd::detail {

/// The runs with at most `most` hidden states after the outputs in each row of x, the most useful
/// first and each of unit variance. They are the principal components of what a long ARX model
/// predicts from the past and the present outputs do not already tell. Going through an ARX model
/// keeps them unbiased under feedback (Chiuso, "The role of vector autoregressive modeling in
/// predictor-based subspace identification", Automatica 2007).
Runs with_hidden_states(const Runs& runs, int most);

}  // namespace keedmd::detail
