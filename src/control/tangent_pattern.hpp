// Which entries of a model's tangents can differ from zero. Models with delays, loads or few terms
// have few, and the Riccati recursion skips the rest.
#pragma once

#include <vector>

#include "runtime/design.hpp"

namespace keedmd::detail {

/// `StageShape::pattern`. Empty where dense products are quicker.
std::vector<int> tangent_pattern(const runtime::Design<double>& design);

}  // namespace keedmd::detail
