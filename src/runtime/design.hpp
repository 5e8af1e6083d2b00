// Everything about a controller that is fixed at set-up. An exported one keeps it in flash.
#pragma once

#include "dynamics.hpp"
#include "history.hpp"
#include "lifting.hpp"
#include "problem.hpp"

namespace keedmd::runtime {

/// A deviation is absurd beyond this many times the largest in the training data.
constexpr double kAbsurd = 1e4;

template <class T>
struct Design {
  T dt = 0;
  Embedding embedding;
  Lifting<T> lifting;
  Dynamics<T> dynamics;
  Problem<T> problem;

  const T* origin = nullptr;  ///< Each signal at the equilibrium.
  const T* lower = nullptr;   ///< Each signal's bounds, until they are changed.
  const T* upper = nullptr;
  const T* input_reference = nullptr;
  const T* nominal_gain = nullptr;  ///< inputs × states
  const T* absurd = nullptr;        ///< For each state, the deviation that no sensor would report.
  const int* wraps = nullptr;       ///< For each measurement, whether it is an angle to unwrap.

  T disturbance_gain = 0;
  int max_iterations = 0;
  bool always_feasible = false;  ///< Only the inputs have hard bounds.

  /// The condensed problem of a linear model; null for a bilinear one.
  const T* gram = nullptr;
  const T* softness = nullptr;
  const T* response = nullptr;  ///< parameters × rows: the unconstrained optimum.

  [[nodiscard]] constexpr const T* input_origin() const { return origin; }
  [[nodiscard]] constexpr const T* state_origin() const { return origin + 2 * problem.inputs; }
};

}  // namespace keedmd::runtime
