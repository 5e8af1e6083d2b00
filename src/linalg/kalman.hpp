// The steady Kalman filter of s⁺ = A s + w, y = C s + v, where C takes the head of s.
#pragma once

#include <optional>
#include <span>

#include "keedmd/matrix.hpp"

namespace keedmd::detail {

struct SteadyKalman {
  Matrix gain;        ///< L, of ŝ = s⁻ + L (y − C s⁻).
  Matrix covariance;  ///< Of the error in ŝ.
  Matrix innovation;  ///< The covariance of y − C s⁻.
  Matrix decay;       ///< A (I − L C), which steps the error in s⁻.
};

/// `process` is the covariance of w, and `sensor` the variances of v. The filter is stable if every
/// mode of A that is not can be seen in y and is driven by w. Nothing if the numbers overflow.
std::optional<SteadyKalman> steady_kalman(const Matrix& A, const Matrix& process,
                                          std::span<const double> sensor);

/// Replaces each symmetric block M of `stack`, which lie one below the other, by the solution of
/// X = F X Fᵀ + M.
void solve_lyapunov(Matrix F, Matrix& stack);

}  // namespace keedmd::detail
