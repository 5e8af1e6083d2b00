// Open-loop trajectories, and linear feedback to track them.
#pragma once

#include <optional>
#include <span>

#include "keedmd/mpc.hpp"

namespace keedmd {

/// Solves the problem of `MpcOptions` once for each start, with hard state bounds.
/// A bilinear model is linearised along the trim input, unless `sqp_iterations` asks for more. A
/// nonlinear one is iterated until it converges. A start is a measurement, as for `Mpc::step`.
class Planner {
 public:
  Planner(const Model& model, MpcOptions options);

  /// The best way from `start` to `goal` (empty: the equilibrium), if the bounds allow one.
  std::optional<Plan> plan(std::span<const double> start, std::span<const double> goal = {});

 private:
  Mpc mpc_;
  Vector input_;
};

/// The gain of the law u = K x that minimises ∫ xᵀQx + uᵀRu dt for dx/dt = A x + B u.
/// Throws `Error` if the shapes disagree or no such law is stabilising.
Matrix lqr(const Matrix& A, const Matrix& B, const Matrix& Q, const Matrix& R);

}  // namespace keedmd
