#include "linalg/linear_systems.hpp"

#include <cmath>

#include "base/cancellation.hpp"
#include "linalg/algebra.hpp"
#include "linalg/decompose.hpp"

namespace keedmd::detail {
namespace {

// The matrix sign function, by Newton's iteration with norm scaling (Higham, Functions of Matrices,
// 2008, chapter 5).
Matrix matrix_sign(Matrix sign) {
  constexpr int kMostIterations = 100;  // It takes about ten, unless an eigenvalue is imaginary.
  constexpr double kTolerance = 1e-13;
  const Matrix identity = Matrix::identity(sign.rows());
  for (int iteration = 0; iteration < kMostIterations; ++iteration) {
    const Matrix inverse = solve(sign, identity);
    const double scale = std::sqrt(max_abs(inverse) / max_abs(sign));
    const Matrix next = (0.5 * scale) * sign + (0.5 / scale) * inverse;
    const bool done = !(max_abs(next - sign) > kTolerance * max_abs(next));
    sign = next;
    if (done) break;
  }
  return sign;
}

}  // namespace

// Van Loan (1978): exp(dt [A B; 0 0]) = [A_d B_d; 0 I].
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

// Roberts (1980): the Hamiltonian's stable subspace is the graph of the Riccati solution P, so that
// (sign(H) + I) [I; P] = 0.
std::optional<Matrix> lqr_gain(const Matrix& A, const Matrix& B, const Matrix& Q, const Matrix& R) {
  const int n = A.rows();
  const Matrix weighted = solve(R, transpose(B));
  const Matrix hamiltonian = stacked(
      {side_by_side(A, -1.0 * (B * weighted)), side_by_side(-1.0 * Q, -1.0 * transpose(A))});
  const Matrix sign = matrix_sign(hamiltonian) + Matrix::identity(2 * n);
  const Matrix right = column_range(sign, n, n);
  const Matrix P = solve_ridge(transposed_times(right, right),
                               -1.0 * transposed_times(right, column_range(sign, 0, n)), 0);
  Matrix gain = -1.0 * (weighted * symmetrized(P));
  if (!(spectral_abscissa(A + B * gain) < 0)) return std::nullopt;
  return gain;
}

}  // namespace keedmd::detail
