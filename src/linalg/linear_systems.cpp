#include "linalg/linear_systems.hpp"

#include <cmath>

#include "base/cancellation.hpp"
#include "linalg/algebra.hpp"
#include "linalg/decompose.hpp"

namespace keedmd::detail {

Matrix discretize(const Matrix& system, double dt) {
  Matrix square(system.cols(), system.cols());
  set_block(square, 0, 0, dt * system);
  return row_range(exponential(square), 0, system.rows());
}

Policy riccati_step(const Matrix& system, const Matrix& stage, const Matrix& next_cost) {
  checkpoint();
  const int n = system.rows();
  const int m = system.cols() - n;
  const Matrix total = stage + transposed_times(system, next_cost * system);
  const Matrix cross = block(total, n, 0, m, n);
  Matrix gain = -1.0 * solve_ridge(block(total, n, n, m, m), cross, 0);
  return {symmetrized(block(total, 0, 0, n, n) + transposed_times(cross, gain)), std::move(gain)};
}

// The sign function of the Hamiltonian separates its stable subspace, which is the graph of P.
std::optional<Matrix> lqr_gain(const Matrix& A, const Matrix& B, const Matrix& Q, const Matrix& R) {
  const int n = A.rows();
  const Matrix weighted = solve(R, transpose(B));
  const Matrix identity = Matrix::identity(2 * n);
  Matrix sign = stacked(
      {side_by_side(A, -1.0 * (B * weighted)), side_by_side(-1.0 * Q, -1.0 * transpose(A))});
  for (int iteration = 0; iteration < 100; ++iteration) {
    const Matrix inverse = solve(sign, identity);
    const double scale = std::sqrt(max_abs(inverse) / max_abs(sign));
    const Matrix next = (0.5 * scale) * sign + (0.5 / scale) * inverse;
    const bool done = !(max_abs(next - sign) > 1e-13 * max_abs(next));
    sign = next;
    if (done) break;
  }
  sign += identity;
  const Matrix right = column_range(sign, n, n);
  const Matrix P = solve_ridge(transposed_times(right, right),
                               -1.0 * transposed_times(right, column_range(sign, 0, n)), 0);
  Matrix gain = -1.0 * (weighted * symmetrized(P));
  if (!(spectral_abscissa(A + B * gain) < 0)) return std::nullopt;
  return gain;
}

}  // namespace keedmd::detail
