// The shape and the weights of a predictive control problem.
#pragma once

namespace keedmd::runtime {

/// Each stage k = 0 … horizon − 1 has the signals [u_k, u_k − u_{k−1}, x_{k+1}, outputs of
/// z_{k+1}]. The cost weighs their distance from a reference, and the QP's rows bound them.
/// Everything is a deviation from the equilibrium.
///
/// Stage 0 is the first on which the next move can act, and u_k is the input that acts in stage k.
/// An input with a longer dead time is first queued: already decided, and equal to its reference.
/// It is then free for the control horizon, and held after that.
template <class T>
struct Problem {
  int lifted = 0;  ///< The size of the model's state z.
  int states = 0;
  int inputs = 0;
  int outputs = 0;
  int horizon = 0;
  int control_horizon = 0;
  bool with_offset = false;  ///< Whether a given vector is added to each step of z.
  int disturbances = 0;
  const int* lags = nullptr;  ///< Null, or for how many stages each input is queued.

  const T* output_rows = nullptr;     ///< outputs × lifted
  const T* output_targets = nullptr;  ///< outputs
  const T* weights = nullptr;         ///< signals × signals, with a block for each kind of signal.
  /// Null, or a quadratic form in the final `carried()` values. It adds to the last stage's cost.
  const T* terminal = nullptr;
  /// Null, or the gain in the variables v = u − feedback · [z, last input]. They change no
  /// solution, but keep the Hessian well conditioned when the plant is unstable and the horizon
  /// long.
  const T* feedback = nullptr;

  int bounded = 0;  ///< The signals that have rows, ascending. The inputs always do.
  const int* bounded_signals = nullptr;
  const T* compliance = nullptr;  ///< For each bounded signal: zero if hard, else 1 / its weight.

  [[nodiscard]] constexpr int lag(int input) const { return lags == nullptr ? 0 : lags[input]; }
  [[nodiscard]] constexpr int moves(int input) const {
    return horizon - lag(input) < control_horizon ? horizon - lag(input) : control_horizon;
  }
  [[nodiscard]] constexpr bool is_queued(int input, int k) const { return k < lag(input); }
  [[nodiscard]] constexpr bool is_held(int input, int k) const {
    return k >= lag(input) + control_horizon;
  }
  [[nodiscard]] constexpr int variables() const {
    int count = 0;
    for (int i = 0; i < inputs; ++i) count += moves(i);
    return count;
  }

  /// Where each kind of signal starts.
  [[nodiscard]] constexpr int rate_at() const { return inputs; }
  [[nodiscard]] constexpr int state_at() const { return 2 * inputs; }
  [[nodiscard]] constexpr int output_at() const { return state_at() + states; }
  [[nodiscard]] constexpr int signals() const { return output_at() + outputs; }
  /// Of an input or a rate.
  [[nodiscard]] constexpr int input_of(int signal) const {
    return signal < rate_at() ? signal : signal - rate_at();
  }
  /// The signals that a weight may couple with this one. Outputs are weighed one by one.
  [[nodiscard]] constexpr int first_of_kind(int signal) const {
    return signal < rate_at()     ? 0
           : signal < state_at()  ? rate_at()
           : signal < output_at() ? state_at()
                                  : signal;
  }
  [[nodiscard]] constexpr int end_of_kind(int signal) const {
    return first_of_kind(signal) + (signal < state_at()    ? inputs
                                    : signal < output_at() ? states
                                                           : 1);
  }
  [[nodiscard]] constexpr bool weighs_outputs() const {
    for (int signal = output_at(); signal < signals(); ++signal) {
      if (weights[signal * (signals() + 1)] != 0) return true;
    }
    return false;
  }
  [[nodiscard]] constexpr int offsets() const { return with_offset ? lifted : 0; }

  /// The rows of one signal lie together, stage by stage, so the first `variables()` are the plan.
  [[nodiscard]] constexpr int first_stage(int signal) const {
    return signal < state_at() ? lag(input_of(signal)) : 0;
  }
  [[nodiscard]] constexpr int stages_of(int signal) const {
    return signal < state_at() ? moves(input_of(signal)) : horizon;
  }
  [[nodiscard]] constexpr int rows() const {
    int count = 0;
    for (int b = 0; b < bounded; ++b) count += stages_of(bounded_signals[b]);
    return count;
  }

  /// What one stage hands to the next: [z, last input, 1, offset, state reference, input
  /// reference, disturbances].
  [[nodiscard]] constexpr int one_at() const { return lifted + inputs; }
  [[nodiscard]] constexpr int offset_at() const { return one_at() + 1; }
  [[nodiscard]] constexpr int reference_at() const { return offset_at() + offsets(); }
  [[nodiscard]] constexpr int carried() const {
    return reference_at() + states + inputs + disturbances;
  }

  /// What changes from step to step: the same, with the last three for all stages.
  [[nodiscard]] constexpr int input_reference_at() const {
    return reference_at() + horizon * states;
  }
  [[nodiscard]] constexpr int forecast_at() const {
    return input_reference_at() + horizon * inputs;
  }
  [[nodiscard]] constexpr int parameters() const { return forecast_at() + horizon * disturbances; }

  /// Where entry j of what stage k carries, from the 1 on, lies among the parameters.
  [[nodiscard]] constexpr int parameter_of(int j, int k) const {
    const int i = j - reference_at();
    if (i < 0) return j;
    if (i < states) return j + k * states;
    if (i < states + inputs) return input_reference_at() + k * inputs + i - states;
    return forecast_at() + k * disturbances + i - states - inputs;
  }
};

/// Calls `visit(signal, row)` for each row of stage k.
template <class T, class Visit>
void for_rows_of(const Problem<T>& p, int k, const Visit& visit) {
  for (int b = 0, first = 0; b < p.bounded; ++b) {
    const int signal = p.bounded_signals[b];
    const int at = k - p.first_stage(signal);
    const int stages = p.stages_of(signal);
    if (at >= 0 && at < stages) visit(signal, first + at);
    first += stages;
  }
}

/// Writes the free and the held inputs of each stage, `width` apart, from the values of the rows.
template <class T>
void write_inputs(const Problem<T>& p, const T* values, int width, T* inputs) {
  for (int i = 0; i < p.inputs; ++i) {
    const int moves = p.moves(i);
    const int stages = p.horizon - p.lag(i);
    T* to = inputs + p.lag(i) * width + i;
    for (int k = 0; k < stages; ++k) to[k * width] = values[k < moves ? k : moves - 1];
    values += moves;
  }
}

/// The parts of a `Qp` that eliminating the states gives.
template <class T>
struct Condensed {
  T* gram = nullptr;           ///< rows × rows
  T* softness = nullptr;       ///< rows
  T* unconstrained = nullptr;  ///< cases × rows
};

/// A soft bound is weighed against what the cost already charges for moving that signal, so the
/// weight has no units.
template <class T>
void set_softness(const Problem<T>& p, const Condensed<T>& qp) {
  const int rows = p.rows();
  int first = 0;
  for (int b = 0; b < p.bounded; ++b) {
    const int last = first + p.stages_of(p.bounded_signals[b]);
    T largest = 0;
    for (int r = first; r < last; ++r) {
      if (qp.gram[r * rows + r] > largest) largest = qp.gram[r * rows + r];
    }
    // A signal that no input moves gets any softness.
    const T softness = p.compliance[b] * (largest > 0 ? largest : T(1));
    for (; first < last; ++first) qp.softness[first] = softness;
  }
}

}  // namespace keedmd::runtime
