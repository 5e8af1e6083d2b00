// Turns a stream of measurements and inputs into the model's state, from the past alone.
#pragma once

#include "arena.hpp"
#include "dense.hpp"

namespace keedmd::runtime {

/// The layout of the extended state [x, past outputs, past inputs, hidden states], newest first. x
/// is the measurement, followed by its backward difference when velocities are derived. A past
/// output is the last `measured` entries of an earlier x. Hidden states come from an observer.
struct Embedding {
  int measured = 0;
  int inputs = 0;  ///< All that act on the plant: the controls, and then the measured disturbances.
  bool derive_velocity = false;
  int output_delays = 0;
  int input_delays = 0;
  int hidden = 0;
  int disturbances = 0;
  int loads = 0;  ///< How many of the hidden states, the last ones, are unmeasured loads.

  [[nodiscard]] constexpr int states() const { return derive_velocity ? 2 * measured : measured; }
  [[nodiscard]] constexpr int past_inputs_at() const { return states() + output_delays * measured; }
  [[nodiscard]] constexpr int hidden_at() const { return past_inputs_at() + input_delays * inputs; }
  [[nodiscard]] constexpr int size() const { return hidden_at() + hidden; }
  [[nodiscard]] constexpr int controls() const { return inputs - disturbances; }
  /// Whether a start must take the plant to be at rest, since the measurements leave its state
  /// open.
  [[nodiscard]] constexpr bool rests() const { return hidden > loads; }
  /// How many samples must pass before the extended state is complete.
  [[nodiscard]] constexpr int warm_up() const {
    const int outputs = output_delays + (derive_velocity ? 1 : 0);
    return outputs > input_delays ? outputs : input_delays;
  }
};

/// Keeps the extended state. Values are deviations from the equilibrium.
template <class T>
class History {
 public:
  History(const Embedding& embedding, T dt, Arena<T>& arena)
      : embedding_(embedding),
        dt_(dt),
        state_(arena.reals(embedding.size())),
        change_(arena.reals(embedding.measured)) {}

  void reset() {
    fill(state_, embedding_.size(), T(0));
    started_ = false;
    missed_ = 0;
  }

  void resume_from(const History& other) {
    copy(other.state_, embedding_.size(), state_);
    started_ = other.started_;
    missed_ = other.missed_;
  }

  /// Takes the next measurement. The first one is taken as a machine at rest, and missed ones are
  /// filled in along a straight line.
  void measure(const T* y) {
    const int n = embedding_.measured;
    const int memory = embedding_.output_delays + 1;
    const int steps = started_ && missed_ < memory ? missed_ + 1 : memory;
    for (int i = 0; i < n; ++i) change_[i] = started_ ? (y[i] - state_[i]) / T(missed_ + 1) : T(0);
    for (int behind = steps - 1; behind >= 0; --behind) {
      push(state_ + embedding_.states() - n, n, embedding_.output_delays,
           state_ + embedding_.states());
      for (int i = 0; i < n; ++i) {
        state_[i] = y[i] - T(behind) * change_[i];
        if (embedding_.derive_velocity) state_[n + i] = change_[i] / dt_;
      }
    }
    started_ = true;
    missed_ = 0;
  }

  /// Notes a step with no usable measurement.
  void miss() {
    if (missed_ < kLongAgo) ++missed_;
  }

  /// Takes the input that follows the latest measurement.
  void apply(const T* u) {
    push(u, embedding_.inputs, embedding_.input_delays, state_ + embedding_.past_inputs_at());
  }

  [[nodiscard]] const T* state() const { return state_; }
  [[nodiscard]] bool started() const { return started_; }

 private:
  static constexpr int kLongAgo = 1 << 20;

  static void push(const T* newest, int n, int depth, T* queue) {
    if (depth == 0) return;
    for (int i = depth * n - 1; i >= n; --i) queue[i] = queue[i - n];
    copy(newest, n, queue);
  }

  Embedding embedding_;
  T dt_;
  T* state_;
  T* change_;
  bool started_ = false;
  int missed_ = 0;
};

}  // namespace keedmd::runtime
