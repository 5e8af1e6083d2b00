// Discretisation and Riccati equations. A system is the matrix [A B].
#pragma once

#include <optional>

#include "keedmd/matrix.hpp"

namespace keedmd::detail {

/// [A_d B_d] of dx/dt = A x + B u, exact for an input that is held for dt.
Matrix discretize(const Matrix& system, double dt);

/// The cost to go xᵀ · cost · x, and the law u = gain · x that attains it.
struct Policy {
  Matrix cost;
  Matrix gain;
};

/// One step of dynamic programming: minimises |[x, u]|²_stage + |A x + B u|²_next_cost over u.
Policy riccati_step(const Matrix& system, const Matrix& stage, const Matrix& next_cost);

/// The continuous-time LQR gain, if there is a stabilising one.
std::optional<Matrix> lqr_gain(const Matrix& A, const Matrix& B, const Matrix& Q, const Matrix& R);

}  // namespace keedmd::detail
