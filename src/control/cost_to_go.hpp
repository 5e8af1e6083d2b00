// Riccati recursions for a control problem with its bounds left out. The state is what a stage
// carries (see runtime/problem.hpp), so references, rates and disturbances are all accounted for.
#pragma once

#include "keedmd/matrix.hpp"
#include "runtime/problem.hpp"

namespace keedmd::detail {

/// `system` is [A B]; for a bilinear model, that is its linearisation at the equilibrium.
class CostToGo {
 public:
  CostToGo(const Matrix& system, const runtime::Problem<double>& problem);

  /// The quadratic form |x − reference|²_weight.
  [[nodiscard]] Matrix of_state_error(const Matrix& weight) const;

  /// The cost of carrying on for ever with the references held, up to terms that no input affects.
  /// Throws `Error` if it is unbounded.
  [[nodiscard]] Matrix infinite_horizon() const;

  /// The gain on [z, last input] of the first move. `terminal` may be empty.
  [[nodiscard]] Matrix first_gain(const Matrix& terminal) const;

 private:
  runtime::Problem<double> problem_;
  Matrix transition_;
  Matrix stage_;
};

}  // namespace keedmd::detail
