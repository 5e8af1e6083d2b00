#include "linalg/kalman.hpp"

#include <cmath>

#include "base/lists.hpp"
#include "linalg/algebra.hpp"
#include "linalg/decompose.hpp"

namespace keedmd::detail {
namespace {

// Each doubles the steps that are summed. A slower mode than this reaches is constant in any log.
constexpr int kMostDoublings = 22;

bool has_settled(const Matrix& covariance, const Matrix& change) {
  constexpr double kTolerance = 1e-11;
  for (int i = 0; i < covariance.rows(); ++i) {
    if (std::abs(change(i, i)) > kTolerance * covariance(i, i)) return false;
  }
  return true;
}

}  // namespace

// By doubling (Anderson, 1978). The equation is that of the covariance after a measurement, which
// sees the next output as the measurement of this state. Its noise then includes w, so it stays
// well conditioned however precise the sensors are.
std::optional<SteadyKalman> steady_kalman(const Matrix& A, const Matrix& process, Values sensor) {
  constexpr double kRounding = 1e-10;
  const int n = A.rows();
  const int p = count(sensor);
  const Matrix noise = Matrix::diagonal(Vector(sensor.begin(), sensor.end()));
  const Matrix white = whitener(block(process, 0, 0, p, p) + noise, 0);
  const Matrix seen = white * row_range(A, 0, p);
  const Matrix shared = white * row_range(process, 0, p);
  Matrix step = A - transposed_times(shared, seen);
  Matrix information = transposed_times(seen, seen);
  Matrix covariance = process - transposed_times(shared, shared);
  for (int i = 0; i < n; ++i) covariance(i, i) += kRounding * process(i, i);
  for (int doubling = 0; doubling < kMostDoublings; ++doubling) {
    const Matrix solved =
        solve(Matrix::identity(n) + covariance * information, side_by_side(step, covariance));
    const Matrix damped = column_range(solved, 0, n);
    const Matrix change = symmetrized(times_transposed(step * column_range(solved, n, n), step));
    information += symmetrized(transposed_times(step, information * damped));
    step = step * damped;
    covariance += change;
    if (has_settled(covariance, change)) break;
  }
  const Matrix prior = symmetrized(times_transposed(A * covariance, A)) + process;
  SteadyKalman filter{{}, covariance, block(prior, 0, 0, p, p) + noise, A};
  filter.gain = transpose(solve_positive(filter.innovation, row_range(prior, 0, p)));
  if (!all_finite(filter.gain.values())) return std::nullopt;
  set_block(filter.decay, 0, 0, column_range(A, 0, p) - A * filter.gain);
  return filter;
}

// Smith's (1968) doubling. All the blocks go through one product.
void solve_lyapunov(Matrix F, Matrix& stack) {
  constexpr double kNegligible = 1e-4;  // It enters squared.
  const int n = F.rows();
  for (int doubling = 0; doubling < kMostDoublings && max_abs(F) > kNegligible; ++doubling) {
    const Matrix right = transpose(F);
    Matrix half = stack * right;
    for (int top = 0; top < half.rows(); top += n) {
      for (int i = 0; i < n; ++i) {
        for (int j = 0; j < i; ++j) std::swap(half(top + i, j), half(top + j, i));
      }
    }
    stack += half * right;
    F = F * F;
  }
}

}  // namespace keedmd::detail
