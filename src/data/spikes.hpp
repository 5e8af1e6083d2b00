#pragma once

#include "keedmd/matrix.hpp"

namespace keedmd::detail {

/// Replaces each one-sample spike by the cubic through its neighbours, and returns how many there
/// were. Steps and kinks stay, and so does whatever follows a jump in an input. It looks ahead, so
/// it is for training data alone.
int remove_spikes(Matrix& samples, const Matrix& inputs);

}  // namespace keedmd::detail
