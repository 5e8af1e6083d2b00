// The sparsity of a nonlinear map, which its Jacobians exploit.
#pragma once

#include <vector>

#include "runtime/nonlinear.hpp"

namespace keedmd::detail {

/// `NonlinearMap::reach`.
std::vector<int> find_reach(const runtime::NonlinearMap<double>& map);

}  // namespace keedmd::detail
