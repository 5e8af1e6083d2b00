// Everything about a controller that is fixed at set-up. An exported one keeps it in flash.
#pragma once

#include "dynamics.hpp"
#include "history.hpp"
#include "kalman.hpp"
#include "lifting.hpp"
#include "nonlinear.hpp"
#include "problem.hpp"
#include "stage_shape.hpp"

namespace keedmd::runtime {

/// No sensor reports a deviation this many times the largest in the training data.
constexpr double kPlausibleFactor = 1e4;

/// How the QP is solved.
enum class Path {
  condensed,  ///< As a dense one, without the states. The work grows with the square of the
              ///< horizon.
  stagewise,  ///< Stage by stage. It grows with the horizon, and with the cube of the state.
};

/// A bound on an output that a bound on a state brings with it, while that lies strictly between
/// `from` and `to` (control/frontiers.hpp).
template <class T>
struct Guard {
  int state = 0;  ///< This and the next are signals.
  int output = 0;
  bool upper = false;
  T from = 0;
  T to = 0;
  T limit = 0;

  [[nodiscard]] constexpr bool comes_with(T bound) const { return bound > from && bound < to; }
};

template <class T>
struct Design {
  T dt = 0;
  Embedding embedding;
  Lifting<T> lifting;
  Dynamics<T> dynamics;  ///< Unused if there is a map.
  NonlinearMap<T> map;
  const T* observer = nullptr;  ///< Null, or its steady gain: extended × measured.
  Filter<T> filter;
  const int* dead_time = nullptr;  ///< For each control and disturbance.
  int skipped = 0;                 ///< The least of the controls' dead times.
  int longest_dead_time = 0;

  Problem<T> problem;
  /// Null, or for a map the outputs' coefficients on the lifting's features: outputs × features.
  const T* output_features = nullptr;
  bool couples_inputs = false;  ///< Whether a stage depends on the input before it.

  const T* origin = nullptr;  ///< Each signal at the equilibrium, and then each disturbance.
  const T* lower = nullptr;   ///< Each signal's bounds, until they are changed.
  const T* upper = nullptr;
  const T* margins = nullptr;  ///< Null, or by how much each row's bounds are tightened.
  int guards = 0;
  const Guard<T>* guard_table = nullptr;
  const T* input_reference = nullptr;
  const T* nominal_gain = nullptr;     ///< inputs × states
  const T* plausible_limit = nullptr;  ///< For each state, and then each disturbance.
  const int* wraps = nullptr;          ///< For each state, whether it is an angle to unwrap.
  const T* range = nullptr;            ///< 2 × measured: beyond it a state is outside the logs.
  const T* spans = nullptr;            ///< The logs' width in each state, input and output.
  const T* expected_error = nullptr;   ///< Null, or the held-out RMSE of one step, by measurement.

  bool offset_free = false;
  T disturbance_gain = 0;
  bool adapt = false;
  bool shortest_turn = false;
  int max_iterations = 0;
  int sqp_iterations = 1;
  int search_iterations = 0;      ///< The most that one step spends on other starting plans.
  bool searches_on_need = false;  ///< And not after every jump of the reference.
  bool always_feasible = false;   ///< Only the inputs have hard bounds.

  Path path = Path::condensed;
  const int* pattern = nullptr;  ///< See `StageShape`.
  const T* gram = nullptr;       ///< This and the rest are for a condensed linear model.
  const T* softness = nullptr;
  const T* response = nullptr;  ///< This and the next: see `Response`.
  const T* pulses = nullptr;

  [[nodiscard]] constexpr bool has_map() const { return map.states > 0; }
  [[nodiscard]] constexpr bool is_linear() const { return !has_map() && dynamics.multipliers == 0; }
  [[nodiscard]] constexpr bool searches() const { return has_map() && search_iterations > 0; }
  [[nodiscard]] constexpr StageShape stages() const {
    return {problem.horizon, problem.lifted, problem.inputs, couples_inputs, !is_linear(), pattern};
  }
  [[nodiscard]] constexpr T span_of(int signal) const {
    if (signal < problem.state_at()) return spans[problem.states + problem.input_of(signal)];
    return spans[signal - (signal < problem.output_at() ? problem.state_at() : problem.inputs)];
  }
  [[nodiscard]] constexpr bool uses_lifting() const {
    return !has_map() || map.borrowed > 0 || output_features != nullptr;
  }
  [[nodiscard]] constexpr const T* input_origin() const { return origin; }
  [[nodiscard]] constexpr const T* state_origin() const { return origin + problem.state_at(); }
  [[nodiscard]] constexpr const T* disturbance_origin() const { return origin + problem.signals(); }
};

/// The target of an exported controller, whose design is a constant.
template <class T, const Design<T>* Fixed>
struct ExportedTarget : CompiledTarget {};

/// Gives a part of the controller its design. In an export the compiler can read it, and leaves out
/// all code that this controller does not use.
template <class T, class Target>
struct Designed {
  explicit Designed(const Design<T>& design) : d_(design), p_(design.problem) {}
  const Design<T>& d_;
  const Problem<T>& p_;
};

template <class T, const Design<T>* Fixed>
struct Designed<T, ExportedTarget<T, Fixed>> {
  explicit Designed(const Design<T>& /*design*/) {}
  static constexpr const Design<T>& d_ = *Fixed;
  static constexpr const Problem<T>& p_ = Fixed->problem;
};

}  // namespace keedmd::runtime
