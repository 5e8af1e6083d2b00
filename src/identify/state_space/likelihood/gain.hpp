// The Kalman gain of a `StateSpace`, as a function of its parameters.
#pragma once

#include <optional>
#include <vector>

#include "identify/state_space/likelihood/equations.hpp"
#include "linalg/kalman.hpp"

namespace keedmd::detail {

/// [A B] of the model, on the states and the taps. `slopes` are those of the entries of the pool of
/// `equations`: of a nonlinear model, their means over the logs.
Matrix mean_tangent(const StateSpace& model, const Equations& equations, const Matrix& slopes);

/// For the transition A. Nothing if there is none, or the model should be stable and is not.
std::optional<SteadyKalman> kalman_filter(const StateSpace& model, const Matrix& A);

/// Derivatives by some of the parameters.
struct GainSlopes {
  Sensitivity gain;   ///< A row for each entry of the gain.
  Matrix innovation;  ///< A row for each parameter: that of its covariance, entry by entry.
};

/// By differentiating the Riccati equation, which gives Lyapunov equations
/// (Gupta and Mehra, 1974). The rows of `gain` are `width` long.
GainSlopes differentiate_gain(const StateSpace& model, const Equations& equations,
                              const Matrix& slopes, const Matrix& A, const SteadyKalman& filter,
                              const std::vector<int>& parameters, int width);

}  // namespace keedmd::detail
