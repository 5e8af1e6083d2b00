// Limited-memory BFGS (Nocedal and Wright, Numerical Optimization, 2006, algorithm 7.5).
#pragma once

#include <functional>

#include "keedmd/matrix.hpp"

namespace keedmd::detail {

/// Returns the value at x and writes the gradient. A value that is not finite means "too far".
using Objective = std::function<double(const Matrix& x, Matrix& gradient)>;

/// Minimises a smooth, non-negative function by limited-memory BFGS, from x and into x. It stops
/// after `iterations`, or once ten of them gain less than `tolerance` of the value. Returns the
/// value.
double minimize(const Objective& objective, Matrix& x, int iterations, double tolerance);

}  // namespace keedmd::detail
