// What is known about the time ahead: references, forecasts, and inputs that have yet to act.
#pragma once

#include <limits>

#include "arena.hpp"
#include "bounds.hpp"
#include "correction.hpp"
#include "design.hpp"
#include "input_queue.hpp"
#include "restart.hpp"

namespace keedmd::runtime {

/// Rows that start at the present step. The last row is held; with none, the default applies. A
/// negative number of rows counts as malformed.
template <class T>
struct Preview {
  const T* values = nullptr;
  int rows = 0;

  [[nodiscard]] T at(int row, int column, int width) const {
    return values[std::ptrdiff_t{smaller(row, rows - 1)} * width + column];
  }
};

template <class T>
struct Previews {
  Preview<T> reference{};
  Preview<T> input_reference{};
  Preview<T>
      forecast{};  ///< Of the disturbances. The measured ones stand in for row 0, and for NaN.
};

/// Keeps the parameters of the `Problem`, and writes all of them but z and the offset.
template <class T, class Target>
class Outlook : Designed<T, Target> {
  using Designed<T, Target>::d_;
  using Designed<T, Target>::p_;

 public:
  Outlook(const Design<T>& design, const Correction<T, Target>& correction, Arena<T>& arena)
      : Designed<T, Target>(design),
        correction_(correction),
        queue_(design.embedding.inputs, design.longest_dead_time + 1, arena),
        parameters_(arena.reals(p_.parameters())),
        disturbances_(arena.reals(p_.disturbances)),
        settled_input_(arena.reals(p_.inputs)),
        first_reference_(arena.reals(p_.inputs)),
        unqueued_reference_(arena.reals(p_.inputs)),
        watched_(arena.reals(2, p_.states)) {}

  void reset() {
    fill(parameters_, p_.parameters(), T(0));
    fill(disturbances_, p_.disturbances, T(0));
    fill(settled_input_, p_.inputs, T(0));
    fill(watched_, 2 * p_.states, std::numeric_limits<T>::max() / 2);  // So the first is a jump.
    for (int i = 0; i < p_.disturbances; ++i) queue_.hold(p_.inputs + i, 0);
    parameters_[p_.one_at()] = 1;
    disturbances_seen_ = false;
    long_turn_ = false;
  }

  void resume_from(const Outlook& other) {
    queue_.resume_from(other.queue_);
    copy(other.parameters_, p_.parameters(), parameters_);
    copy(other.disturbances_, p_.disturbances, disturbances_);
    copy(other.settled_input_, p_.inputs, settled_input_);
    copy(other.first_reference_, p_.inputs, first_reference_);
    copy(other.watched_, 2 * p_.states, watched_);
    disturbances_seen_ = other.disturbances_seen_;
  }

  [[nodiscard]] T* parameters() const { return parameters_; }
  InputQueue<T>& queue() { return queue_; }

  /// False, and the last ones are held, unless they are plausible. The first are taken as having
  /// lasted for long.
  bool read_disturbances(const T* values) {
    for (int i = 0; i < p_.disturbances; ++i) {
      if (!within(values[i] - d_.disturbance_origin()[i], disturbance_limit(i))) return false;
    }
    for (int i = 0; i < p_.disturbances; ++i) {
      disturbances_[i] = values[i] - d_.disturbance_origin()[i];
      if (!disturbances_seen_) queue_.hold(p_.inputs + i, disturbances_[i]);
    }
    disturbances_seen_ = true;
    return true;
  }

  /// Ends the step, in which u was applied.
  void push(const T* u) {
    queue_.advance();
    for (int i = 0; i < p_.inputs; ++i) queue_.newest()[i] = u[i] - d_.input_origin()[i];
    copy(disturbances_, p_.disturbances, queue_.newest() + p_.inputs);
  }

  /// What the model is given for the period that has just ended.
  void write_last_acting(T* acting) const { write_acting(-1, {}, acting); }

  /// The same for the period that starts t steps from now, within every control's dead time.
  void write_acting(int t, Preview<T> forecast, T* acting) const {
    for (int i = 0; i < p_.inputs; ++i) acting[i] = queued(i, t);
    for (int i = 0; i < p_.disturbances; ++i) acting[p_.inputs + i] = disturbance(i, t, forecast);
  }

  /// For `offset_free`. With the filtered input as its reference, staying at a steady state costs
  /// only the tracking error, so the loop cannot rest with an error that it could remove.
  void settle_input(const Bounds<T, Target>& bounds) {
    for (int i = 0; i < p_.inputs; ++i) {
      const T span = bounds.upper()[i] - bounds.lower()[i];
      const T beyond_reference = queue_.newest()[i] - first_reference_[i];
      settled_input_[i] += d_.disturbance_gain * clip(beyond_reference, -span, span);
    }
  }

  /// x is the present state. False if a preview is malformed or implausible.
  bool set_references(const Previews<T>& previews, const T* x) {
    bool long_turn = false;
    ahead_ = false;
    if (!write_previews(previews, x, long_turn)) return false;
    for (int i = 0; i < p_.inputs; ++i) first_reference_[i] = unqueued_reference_[i];
    watch_for_jumps();
    // A swing may back away from its target for a while, so only a new target counts.
    long_turn_ = long_turn && (long_turn_ || jumped_);
    return true;
  }

  /// Writes the parameters that the next step is expected to have, at the state x, and changes
  /// nothing else. With no reference, the last ones move on by a row.
  bool anticipate(const Previews<T>& previews, const T* x) {
    const bool was_ahead = ahead_;
    ahead_ = true;
    bool long_turn = false;
    if (previews.reference.rows != 0) return write_previews(previews, x, long_turn);
    if (!was_ahead) {
      shift_rows(parameters_ + p_.reference_at(), p_.horizon, p_.states, 1);
      shift_rows(parameters_ + p_.input_reference_at(), p_.horizon, p_.inputs, 1);
      shift_rows(parameters_ + p_.forecast_at(), p_.horizon, p_.disturbances, 1);
    }
    for (int i = 0; i < p_.inputs; ++i) write_queued(i);
    return true;
  }

  /// Whether a step in the reference has just reached the start or the middle of the horizon.
  [[nodiscard]] bool jumped() const { return jumped_; }
  /// Whether an angle is being sent more than half a turn.
  [[nodiscard]] bool long_turn() const { return long_turn_; }

 private:
  // A reference that moves by this share of the logs' span in one step has jumped.
  static constexpr T kJump = T(0.1);

  [[nodiscard]] T disturbance_limit(int i) const { return d_.plausible_limit[p_.states + i]; }

  [[nodiscard]] T queued(int i, int t) const {
    return correction_.effective(i, queue_.past(i, d_.dead_time[i] - t - 1));
  }

  [[nodiscard]] T disturbance(int i, int t, Preview<T> forecast) const {
    const int time = t - d_.dead_time[p_.inputs + i];
    if (time < 0) return queue_.past(p_.inputs + i, -time - 1);
    if (time == 0 || forecast.rows == 0) return disturbances_[i];
    const T value = forecast.at(time, i, p_.disturbances);
    return is_nan(value) ? disturbances_[i] : value - d_.disturbance_origin()[i];
  }

  // Writes `count` values of one column of a preview from row `first` on, plus `shift`. False if
  // one is beyond `limit`.
  static bool unroll(Preview<T> preview, int first, int count, int column, int width, T shift,
                     T limit, T* to) {
    const T* from = preview.values + column;
    const int given = clip(preview.rows - first, 0, count);
    for (int k = 0; k < given; ++k) {
      if (!within(to[k * width + column] = from[(first + k) * width] + shift, limit)) return false;
    }
    if (given == count) return true;
    const T held = from[(preview.rows - 1) * width] + shift;
    for (int k = given; k < count; ++k) to[k * width + column] = held;
    return within(held, limit);
  }

  bool write_previews(const Previews<T>& previews, const T* x, bool& long_turn) {
    Preview<T> states = previews.reference;
    Preview<T> inputs = previews.input_reference;
    if (states.rows < 0 || inputs.rows < 0 || previews.forecast.rows < 0) return false;
    if (states.rows == 0) states = {d_.state_origin(), 1};
    if (inputs.rows == 0) inputs = {d_.input_reference, 1};
    bool plausible = true;
    for (int i = 0; i < p_.states; ++i) plausible &= set_state_reference(states, i);
    for (int i = 0; i < p_.inputs; ++i) plausible &= set_input_reference(inputs, i);
    for (int i = 0; i < p_.disturbances; ++i) plausible &= set_forecast(previews.forecast, i);
    for (int i = 0; i < d_.embedding.measured && plausible; ++i) {
      if (d_.wraps[i] != 0) long_turn |= turn_reference(i, x[i]);
    }
    return plausible;
  }

  void write_queued(int i) {
    T* stages = parameters_ + p_.input_reference_at();
    for (int k = 0; k < p_.lag(i); ++k) stages[k * p_.inputs + i] = queued(i, d_.skipped + k);
    parameters_[p_.lifted + i] = correction_.effective(i, queue_.newest()[i]);
  }

  bool set_state_reference(Preview<T> preview, int i) {
    const T origin = d_.state_origin()[i];
    return within(preview.values[i] - origin, d_.plausible_limit[i]) &&
           unroll(preview, 1 + d_.skipped, p_.horizon, i, p_.states, -origin, d_.plausible_limit[i],
                  parameters_ + p_.reference_at());
  }

  bool set_input_reference(Preview<T> preview, int i) {
    const int m = p_.inputs;
    const int lag = p_.lag(i);
    T* stages = parameters_ + p_.input_reference_at();
    const bool finite =
        unroll(preview, 0, p_.horizon - lag, i, m, settled_input_[i] - d_.input_origin()[i],
               std::numeric_limits<T>::max(), stages + lag * m);
    unqueued_reference_[i] = stages[lag * m + i];
    for (int k = lag; k < p_.horizon && correction_.learned; ++k) {
      stages[k * m + i] = correction_.effective(i, stages[k * m + i]);
    }
    write_queued(i);
    return finite;
  }

  bool set_forecast(Preview<T> forecast, int i) {
    for (int k = -d_.skipped; k < p_.horizon; ++k) {
      const T value = disturbance(i, d_.skipped + k, forecast);
      if (!within(value, disturbance_limit(i))) return false;
      if (k >= 0) parameters_[p_.forecast_at() + k * p_.disturbances + i] = value;
    }
    return true;
  }

  // Returns whether the target is left over half a turn away.
  bool turn_reference(int i, T angle) {
    T* target = parameters_ + p_.reference_at() + i;
    if (!d_.shortest_turn) return magnitude(*target - angle) > kTurn<T> / 2;
    for (int k = 0; k < p_.horizon; ++k, target += p_.states) {
      if (magnitude(*target - angle) > kTurn<T> / 2) *target -= whole_turns(*target - angle);
      angle = *target;
    }
    return false;
  }

  void watch_for_jumps() {
    jumped_ = false;
    for (int place = 0; place < 2; ++place) {
      const T* now = parameters_ + p_.reference_at() + place * (p_.horizon / 2) * p_.states;
      T* before = watched_ + place * p_.states;
      for (int i = 0; i < p_.states; ++i) {
        jumped_ |= magnitude(now[i] - before[i]) > kJump * d_.spans[i];
        before[i] = now[i];
      }
    }
  }

  const Correction<T, Target>& correction_;
  InputQueue<T> queue_;  // As commanded, and as deviations.
  T* parameters_;
  T* disturbances_;
  T* settled_input_;
  T* first_reference_;     // Of the last move.
  T* unqueued_reference_;  // The same in the previews last written.
  T* watched_;
  bool disturbances_seen_ = false;
  bool ahead_ = false;  // Whether the parameters are those of the next step.
  bool jumped_ = false;
  bool long_turn_ = false;
};

}  // namespace keedmd::runtime
