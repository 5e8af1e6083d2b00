// The part of decompose.hpp that finds eigenvalues.
#include <Eigen/Eigenvalues>
#include <algorithm>
#include <stdexcept>

#include "linalg/algebra.hpp"
#include "linalg/decompose.hpp"
#include "linalg/eigen.hpp"

namespace keedmd::detail {
namespace {

// Evens out the norms of rows and columns by an exact similarity, so that the states' units do not
// limit the accuracy of the eigenvalues (Parlett and Reinsch, 1969).
Matrix balanced(Matrix a) {
  constexpr int kSweeps = 8;  // Each halves the imbalance in digits, and a rough balance will do.
  for (int sweep = 0; sweep < kSweeps; ++sweep) {
    for (int i = 0; i < a.rows(); ++i) {
      double row = 0;
      double col = 0;
      for (int j = 0; j < a.rows(); ++j) {
        if (j == i) continue;
        row += std::abs(a(i, j));
        col += std::abs(a(j, i));
      }
      if (row == 0 || col == 0) continue;
      const int shift = (std::ilogb(row) - std::ilogb(col)) / 2;
      for (int j = 0; j < a.rows(); ++j) {
        a(i, j) = std::ldexp(a(i, j), -shift);
        a(j, i) = std::ldexp(a(j, i), shift);
      }
    }
  }
  return a;
}

// Exchanges the diagonal entries i and i + 1 of the Schur form u t uᴴ, by a Givens rotation
// (Golub and Van Loan, Matrix Computations, section 7.6.2).
void exchange(Eigen::MatrixXcd& t, Eigen::MatrixXcd& u, int i) {
  Eigen::JacobiRotation<Complex> rotation;
  rotation.makeGivens(t(i, i + 1), t(i + 1, i + 1) - t(i, i));
  t.applyOnTheLeft(i, i + 1, rotation.adjoint());
  t.applyOnTheRight(i, i + 1, rotation);
  u.applyOnTheRight(i, i + 1, rotation);
}

}  // namespace

SymmetricEigen symmetric_eigen(const Matrix& a) {
  if (a.empty()) return {};
  const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> solver(to_eigen(a));
  return {Vector(solver.eigenvalues().begin(), solver.eigenvalues().end()),
          transpose(from_eigen(solver.eigenvectors()))};
}

std::vector<Complex> eigenvalues(const Matrix& a) {
  std::vector<Complex> values(a.rows(), kInfinity);
  if (a.empty() || !all_finite(a.values())) return values;
  const Eigen::EigenSolver<Eigen::MatrixXd> solver(to_eigen(balanced(a)), false);
  if (solver.info() == Eigen::Success) {
    values.assign(solver.eigenvalues().begin(), solver.eigenvalues().end());
  }
  return values;
}

double spectral_radius(const Matrix& a) {
  double radius = 0;
  for (const Complex value : eigenvalues(a)) radius = std::max(radius, std::abs(value));
  return radius;
}

double spectral_abscissa(const Matrix& a) {
  double abscissa = -kInfinity;
  for (const Complex value : eigenvalues(a)) abscissa = std::max(abscissa, value.real());
  return abscissa;
}

InvariantRows invariant_rows(const Matrix& a, const std::vector<Complex>& near) {
  const Eigen::ComplexSchur<Eigen::MatrixXd> schur(to_eigen(a));
  if (schur.info() != Eigen::Success) throw std::runtime_error("the Schur form did not converge");
  Eigen::MatrixXcd t = schur.matrixT();
  Eigen::MatrixXcd u = schur.matrixU();
  // The last rows of a triangular form are invariant, so the wanted eigenvalues sink there.
  int top = a.rows();
  for (const Complex wanted : near) {
    int best = 0;
    for (int i = 1; i < top; ++i) {
      if (std::abs(t(i, i) - wanted) < std::abs(t(best, best) - wanted)) best = i;
    }
    --top;
    for (int i = best; i < top; ++i) exchange(t, u, i);
  }
  InvariantRows rows{Matrix(a.rows() - top, a.rows()), Matrix(a.rows() - top, a.rows())};
  for (int i = 0; i < rows.real.rows(); ++i) {
    for (int j = 0; j < a.rows(); ++j) {
      rows.real(i, j) = u(j, top + i).real();
      rows.imaginary(i, j) = -u(j, top + i).imag();
    }
  }
  return rows;
}

}  // namespace keedmd::detail
