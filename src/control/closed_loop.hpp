// The one closed-loop simulation: a controller drives a plant along a reference. The demonstration,
// the benchmarks and model selection all use it.
#pragma once

#include <functional>
#include <span>
#include <vector>

#include "base/random.hpp"
#include "keedmd/mpc.hpp"
#include "linalg/algebra.hpp"

namespace keedmd::detail {

struct Plant {
  /// The state one period later. `u` holds the inputs, and then the disturbances. Whatever the
  /// plant remembers, such as inputs that have yet to act, is part of its state.
  std::function<Vector(Values x, Values u)> step;
  int measured = 0;  ///< The controller sees this many leading entries of the state.
  int inputs = 0;
  std::vector<int> angles{};  ///< States whose tracking error is taken on the nearest turn.
};

/// The last row of `reference` and of `disturbances` is held.
struct Scenario {
  Vector start;
  int steps = 0;
  Matrix reference;        ///< For the leading states, from step 0 on. One row at least.
  Matrix disturbances{};   ///< Measured, and known ahead. May be empty.
  Vector initial_input{};  ///< What was applied before step 0. Empty if that is not known.
  Vector noise{};          ///< The sensors' standard deviations. Empty for none.
  Random random{0};        ///< Draws that noise.
};

struct Trajectory {
  Matrix states;  ///< steps + 1 rows, free of sensor noise.
  Matrix inputs;  ///< steps rows.
  /// Σ |x_{k+1} − r_{k+1}|²_Q + |u_k − u_reference|²_R + |Δu_k|²_{R_rate}. Infinite if the plant's
  /// state ceased to be finite.
  double cost = 0;
  double excess = 0;  ///< The largest violation of x_min or x_max.
  int failures = 0;   ///< Steps whose status was not `ok`.
};

/// Writes the input u for the measurement y at step k.
using ControlLaw = std::function<Status(int k, Values y, std::span<double> u)>;

/// The control law of one that has no status to report.
ControlLaw never_failing(std::function<void(int k, Values y, std::span<double> u)> law);

/// `objective` gives the cost's weights and the state bounds. Whatever it leaves empty counts as
/// zero, or as no bound.
Trajectory run_closed_loop(const Plant& plant, const ControlLaw& law, const Scenario& scenario,
                           const MpcOptions& objective);

/// Resets `mpc`, and tells it the initial input, the reference and the disturbances.
Trajectory run_closed_loop(const Plant& plant, Mpc& mpc, const Scenario& scenario,
                           const MpcOptions& objective);

}  // namespace keedmd::detail
