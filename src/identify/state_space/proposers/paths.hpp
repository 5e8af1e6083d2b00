// Proposes the linear model of the process industry: each path from an input to an output has a
// dead time and a few poles of its own, and each output has a load and may be an integrator. It is
// the structure of Box and Jenkins (1970).
#pragma once

#include <vector>

#include "identify/state_space/records.hpp"

namespace keedmd::detail {

/// The outputs are fitted one by one, and then together. `dead_time` is empty, or the user's.
/// `feedthrough` is scaled as the records are, and may be empty.
StateSpace path_model(const Records& records, const std::vector<int>& dead_time,
                      const Matrix& feedthrough, bool feedback);

}  // namespace keedmd::detail
