// The runtime's condenser, for callers that may allocate.
#pragma once

#include <optional>

#include "keedmd/matrix.hpp"
#include "runtime/dynamics.hpp"
#include "runtime/problem.hpp"

namespace keedmd::detail {

struct Condensed {
  Matrix gram;
  Vector softness;
  Matrix response;  ///< The unconstrained optimum's rows, for each column of the parameters.
};

/// Nothing if the model's response is too steep for double precision.
std::optional<Condensed> condense(const runtime::Dynamics<double>& dynamics,
                                  const runtime::Problem<double>& problem, const Matrix& parameters,
                                  const Matrix& plan);

}  // namespace keedmd::detail
