#include "control/condense.hpp"

#include "base/memory.hpp"
#include "base/vectorize.hpp"
#include "linalg/algebra.hpp"
#include "runtime/condenser.hpp"

namespace keedmd::detail {

std::optional<Condensed> condense(const runtime::Dynamics<double>& dynamics,
                                  const runtime::Problem<double>& problem, const Matrix& parameters,
                                  const Matrix& plan) {
  const int rows = problem.rows();
  Condensed result{Matrix(rows, rows), Vector(rows), Matrix(parameters.cols(), rows)};
  const auto lay_out = [&](auto& arena) {
    return runtime::Condenser<double>(problem, parameters.cols(), arena);
  };
  Memory memory(lay_out);
  runtime::Condenser<double> condenser = lay_out(memory.arena());
  bool convex = false;
  vectorized([&](auto) {
    convex =
        condenser.condense(dynamics, parameters.data(), plan.data(),
                           {result.gram.data(), result.softness.data(), result.response.data()});
  });
  if (!convex || !all_finite(result.response.values()) || !all_finite(result.gram.values()))
    return std::nullopt;
  return result;
}

}  // namespace keedmd::detail
