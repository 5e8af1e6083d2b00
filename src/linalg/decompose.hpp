// Matrix decompositions. Eigen does the work, and is compiled behind this header alone.
#pragma once

#include <complex>
#include <optional>
#include <vector>

#include "keedmd/matrix.hpp"

namespace keedmd::detail {

using Complex = std::complex<double>;

/// a⁻¹ b, by LU with pivoting. A singular `a` gives entries that are not finite.
Matrix solve(const Matrix& a, const Matrix& b);
/// The same by Cholesky's method. The entries are NaN unless `a` is positive definite.
Matrix solve_positive(const Matrix& a, const Matrix& b);
double determinant(const Matrix& a);

/// L⁻¹, where L Lᵀ = a; nothing unless `a` is positive definite.
std::optional<Matrix> inverse_cholesky(const Matrix& a);

/// A matrix W with W (a + ridge · diag a) Wᵀ = I, for a positive semidefinite `a`. The ridge is
/// raised as far as rounding demands, so W exists whenever `a` is finite.
Matrix whitener(const Matrix& a, double ridge);

/// (a + ridge · diag a)⁻¹ b, likewise.
Matrix solve_ridge(const Matrix& a, const Matrix& b, double ridge);

struct SymmetricEigen {
  Vector values;   ///< Ascending.
  Matrix vectors;  ///< One in each row.
};
SymmetricEigen symmetric_eigen(const Matrix& a);

Matrix exponential(const Matrix& a);
std::vector<Complex> eigenvalues(const Matrix& a);
/// The largest modulus of an eigenvalue.
double spectral_radius(const Matrix& a);
/// The largest real part of an eigenvalue.
double spectral_abscissa(const Matrix& a);

/// Orthonormal rows W = real + i · imaginary with W a = T W, where T has the eigenvalues of
/// `a` that lie nearest to those in `near`.
struct InvariantRows {
  Matrix real;
  Matrix imaginary;
};
InvariantRows invariant_rows(const Matrix& a, const std::vector<Complex>& near);

}  // namespace keedmd::detail
