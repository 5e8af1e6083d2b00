// Checking the weights of a quadratic cost.
#pragma once

#include <string_view>

#include "keedmd/matrix.hpp"

namespace keedmd::detail {

/// Throws `Error` unless the matrix is size × size, finite, symmetric and positive semidefinite.
/// `signals`, if given, says in the error what the rows stand for.
void check_weight(std::string_view name, const Matrix& matrix, int size,
                  std::string_view signals = {});

}  // namespace keedmd::detail
