// The shape and the weights of a predictive control problem.
#pragma once

namespace keedmd::runtime {

/// Each stage k = 0 … horizon − 1 has the signals [u_k, u_k − u_{k−1}, x_{k+1}, outputs of
/// z_{k+1}]. The cost weighs their distance from a reference, and the QP's rows bound them. From
/// the control horizon on, the input is held. Everything is a deviation from the equilibrium.
template <class T>
struct Problem {
  int lifted = 0;
  int states = 0;
  int inputs = 0;
  int outputs = 0;
  int horizon = 0;
  int control_horizon = 0;
  bool offset_free = false;

  const T* output_rows = nullptr;     ///< outputs × lifted
  const T* output_targets = nullptr;  ///< outputs
  const T* weights = nullptr;         ///< signals × signals
  /// Null, or the first lifted + inputs rows of a quadratic form in the final `carried()` values.
  const T* terminal = nullptr;
  /// Null, or the gain in the variables v = u − feedback · [z, last input]. They change no
  /// solution, but keep the Hessian well conditioned when the plant is unstable and the horizon
  /// long.
  const T* feedback = nullptr;

  int bounded = 0;  ///< The signals that have rows, ascending. The inputs always do.
  const int* bounded_signals = nullptr;
  const T* compliance = nullptr;  ///< For each bounded signal: zero if hard, else 1 / its weight.

  [[nodiscard]] constexpr int variables() const { return control_horizon * inputs; }
  [[nodiscard]] constexpr int signals() const { return 2 * inputs + states + outputs; }
  [[nodiscard]] constexpr int disturbances() const { return offset_free ? lifted : 0; }

  /// The rows of one signal lie together, stage by stage, so input i is rows i · control_horizon
  /// on.
  [[nodiscard]] constexpr int stages_of(int signal) const {
    return signal < 2 * inputs ? control_horizon : horizon;
  }
  [[nodiscard]] constexpr int rows() const {
    int count = 0;
    for (int b = 0; b < bounded; ++b) count += stages_of(bounded_signals[b]);
    return count;
  }

  /// What one stage hands to the next: [z, last input, 1, disturbance, state and input reference].
  [[nodiscard]] constexpr int one_at() const { return lifted + inputs; }
  [[nodiscard]] constexpr int disturbance_at() const { return one_at() + 1; }
  [[nodiscard]] constexpr int reference_at() const { return disturbance_at() + disturbances(); }
  [[nodiscard]] constexpr int carried() const { return reference_at() + states + inputs; }

  /// What changes from step to step: the same, with the references of all stages.
  [[nodiscard]] constexpr int input_reference_at() const {
    return reference_at() + horizon * states;
  }
  [[nodiscard]] constexpr int parameters() const { return input_reference_at() + horizon * inputs; }
};

}  // namespace keedmd::runtime
