// Principal eigenfunctions of a linear system dy/dt = A y.
#pragma once

#include <vector>

#include "keedmd/matrix.hpp"
#include "linalg/decompose.hpp"

namespace keedmd::detail {

/// Coordinates ψ of y with dψ/dt = T ψ, where T is block diagonal. A block is a group: one
/// eigenvalue, or several that are too close to have separate eigenvectors.
struct Modes {
  /// Row j gives ψ_j. For a conjugate pair j and j + 1, they give its real and imaginary part.
  Matrix projection;
  std::vector<std::vector<Complex>> generator;  ///< T
  std::vector<int> conjugate;                   ///< Of each coordinate; itself if real.
  std::vector<int> group;

  [[nodiscard]] int size() const { return projection.rows(); }
};

/// The finest such coordinates, slowest first.
Modes principal_modes(const Matrix& a);

/// y itself, as one group. Its monomials of each degree span the same functions as the products of
/// the principal modes, and are far better conditioned.
Modes plain_coordinates(const Matrix& a);

}  // namespace keedmd::detail
