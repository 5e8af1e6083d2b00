#include "model/modes.hpp"

#include <algorithm>

#include "base/check.hpp"
#include "linalg/algebra.hpp"

namespace keedmd::detail {
namespace {

// Rounding alone splits a k-fold eigenvalue by about ε^(1/k), and eigenvectors of values this close
// are nearly parallel anyway.
constexpr double kSameEigenvalue = 0.02;

std::vector<std::vector<Complex>> clusters_of(std::vector<Complex> values) {
  std::sort(values.begin(), values.end(), [](Complex a, Complex b) {
    return std::pair(a.real(), a.imag()) > std::pair(b.real(), b.imag());
  });
  std::vector<std::vector<Complex>> clusters;
  while (!values.empty()) {
    std::vector<Complex> cluster{values.front()};
    values.erase(values.begin());
    for (int i = 0; i < count(cluster); ++i) {
      const Complex member = cluster[i];
      const auto near = std::stable_partition(values.begin(), values.end(), [&](Complex value) {
        return std::abs(value - member) >
               kSameEigenvalue * std::max(std::abs(member), std::abs(value));
      });
      cluster.insert(cluster.end(), near, values.end());
      values.erase(near, values.end());
    }
    clusters.push_back(std::move(cluster));
  }
  return clusters;
}

// Rotates each row so that its largest entry is real and positive, which fixes its free factor.
void fix_phases(InvariantRows& w) {
  for (int i = 0; i < w.real.rows(); ++i) {
    Complex largest = 0;
    for (int j = 0; j < w.real.cols(); ++j) {
      const Complex entry(w.real(i, j), w.imaginary(i, j));
      if (std::abs(entry) > (1 + 1e-6) * std::abs(largest)) largest = entry;
    }
    for (int j = 0; j < w.real.cols(); ++j) {
      const Complex entry = Complex(w.real(i, j), w.imaginary(i, j)) * std::abs(largest) / largest;
      w.real(i, j) = entry.real();
      w.imaginary(i, j) = entry.imag();
    }
  }
}

// A real orthonormal basis of a subspace that is its own conjugate.
InvariantRows real_basis(const InvariantRows& w) {
  const Matrix parts = stacked({w.real, w.imaginary});
  const Matrix vectors = symmetric_eigen(transposed_times(parts, parts)).vectors;
  const int size = w.real.rows();
  return {row_range(vectors, vectors.rows() - size, size), Matrix(size, vectors.cols())};
}

Modes blank(int n) {
  return {Matrix(n, n), std::vector(n, std::vector<Complex>(n)), index_range(0, n),
          std::vector<int>(n)};
}

// Places the rows from coordinate `first` on; a complex one is followed by its conjugate.
void place(const Matrix& a, const InvariantRows& w, bool complex, int first, Modes& modes) {
  const Matrix real_a = w.real * a;
  const Matrix imaginary_a = w.imaginary * a;
  const Matrix real = times_transposed(real_a, w.real) + times_transposed(imaginary_a, w.imaginary);
  const Matrix imaginary =
      times_transposed(imaginary_a, w.real) - times_transposed(real_a, w.imaginary);
  const int step = complex ? 2 : 1;
  for (int i = 0; i < real.rows(); ++i) {
    const int row = first + step * i;
    set_block(modes.projection, row, 0, row_range(w.real, i, 1));
    modes.group[row] = first;
    for (int j = 0; j < real.rows(); ++j) {
      const Complex entry(real(i, j), imaginary(i, j));
      modes.generator[row][first + step * j] = entry;
      if (complex) modes.generator[row + 1][first + step * j + 1] = std::conj(entry);
    }
    if (!complex) continue;
    set_block(modes.projection, row + 1, 0, row_range(w.imaginary, i, 1));
    modes.group[row + 1] = first + 1;
    std::swap(modes.conjugate[row], modes.conjugate[row + 1]);
  }
}

}  // namespace

Modes principal_modes(const Matrix& a) {
  Modes modes = blank(a.rows());
  int next = 0;
  for (const std::vector<Complex>& cluster : clusters_of(eigenvalues(a))) {
    const auto above = [](Complex value) { return value.imag() > 0; };
    const auto below = [](Complex value) { return value.imag() < 0; };
    if (std::all_of(cluster.begin(), cluster.end(), below)) continue;  // Placed with its conjugate.
    const bool complex = std::all_of(cluster.begin(), cluster.end(), above);
    InvariantRows rows = invariant_rows(a, cluster);
    if (!complex) rows = real_basis(rows);
    fix_phases(rows);
    place(a, rows, complex, next, modes);
    next += (complex ? 2 : 1) * count(cluster);
  }
  return modes;
}

Modes plain_coordinates(const Matrix& a) {
  Modes modes = blank(a.rows());
  place(a, {Matrix::identity(a.rows()), Matrix(a.rows(), a.rows())}, false, 0, modes);
  return modes;
}

}  // namespace keedmd::detail
