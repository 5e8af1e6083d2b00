// The part of decompose.hpp that solves equations.
#include <Eigen/Cholesky>
#include <Eigen/LU>
#include <algorithm>
#include <cmath>

#include "linalg/algebra.hpp"
#include "linalg/decompose.hpp"
#include "linalg/eigen.hpp"

namespace keedmd::detail {
namespace {

// A few hundred roundings of a unit diagonal: the least that lets a singular matrix factorise.
constexpr double kLeastRidge = 1e-13;
// For a norm of at most 1/2, the first term left out is below the rounding of a double.
constexpr int kTaylorOrder = 14;

}  // namespace

Matrix solve(const Matrix& a, const Matrix& b) {
  if (b.empty()) return b;
  return from_eigen(to_eigen(a).partialPivLu().solve(to_eigen(b)));
}

Matrix solve_positive(const Matrix& a, const Matrix& b) {
  const Eigen::LLT<Eigen::MatrixXd> factor(to_eigen(a));
  return factor.info() == Eigen::Success ? from_eigen(factor.solve(to_eigen(b))) : kNaN * b;
}

double determinant(const Matrix& a) { return to_eigen(a).partialPivLu().determinant(); }

std::optional<Matrix> inverse_cholesky(const Matrix& a) {
  if (a.empty()) return a;
  const Eigen::LLT<Eigen::MatrixXd> factor(to_eigen(a));
  if (factor.info() != Eigen::Success) return std::nullopt;
  Eigen::MatrixXd inverse = Eigen::MatrixXd::Identity(a.rows(), a.rows());
  factor.matrixL().solveInPlace(inverse);
  return from_eigen(inverse);
}

Matrix whitener(const Matrix& a, double ridge) {
  const Vector scale = equilibration(a);
  const Matrix unit = scaled(scale, a, scale);
  const Matrix identity = Matrix::identity(a.rows());
  ridge = std::max(ridge, kLeastRidge);
  while (std::isfinite(ridge) && all_finite(unit.values())) {
    if (auto inverse = inverse_cholesky(unit + ridge * identity)) {
      return scaled({}, std::move(*inverse), scale);
    }
    ridge *= 10;
  }
  return kNaN * identity;
}

Matrix solve_ridge(const Matrix& a, const Matrix& b, double ridge) {
  const Matrix w = whitener(a, ridge);
  return transposed_times(w, w * b);
}

// Scaling and squaring of the Taylor series (Moler and Van Loan, 2003, method 3). Eigen's function
// squares exp itself, and so loses a digit for each decade by which the signals' units differ.
Matrix exponential(const Matrix& a) {
  const double norm = std::sqrt(dot(a.values(), a.values()));
  if (!std::isfinite(norm)) return norm * a;
  const int squarings = norm > 0.5 ? std::ilogb(norm) + 2 : 0;
  const Matrix small = std::ldexp(1.0, -squarings) * a;
  const Matrix identity = Matrix::identity(a.rows());
  // exp − I is carried rather than exp, so that squaring loses none of the small entries.
  Matrix change = identity;
  for (int order = kTaylorOrder; order > 1; --order)
    change = identity + (1.0 / order) * (small * change);
  change = small * change;
  for (int i = 0; i < squarings; ++i) change = change * change + 2.0 * change;
  return identity + change;
}

}  // namespace keedmd::detail
