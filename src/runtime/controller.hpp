// The control step: measure, lift, build the QP, solve, and fall back if anything fails.
#pragma once

#include <cmath>
#include <limits>

#include "arena.hpp"
#include "bounds.hpp"
#include "condenser.hpp"
#include "dense.hpp"
#include "design.hpp"
#include "keedmd/status.hpp"
#include "qp.hpp"

namespace keedmd::runtime {

/// Rows that start at the present step. The last row is held; with none, the default applies.
template <class T>
struct Preview {
  const T* values = nullptr;
  int rows = 0;
};

/// `design` and the arena's buffers must outlive the controller. Call `start` before anything else.
template <class T>
class Controller {
 public:
  Controller(const Design<T>& design, Arena<T>& arena)
      : d_(design),
        p_(design.problem),
        rows_(p_.rows()),
        history_(design.embedding, design.dt, arena),
        bounds_(p_, design.origin, arena),
        solver_(rows_, arena),
        condenser_(bilinear() ? p_ : Problem<T>{}, bilinear() ? 1 : 0, arena),
        condensed_{arena.reals(bilinear() ? rows_ : 0, rows_), arena.reals(bilinear() ? rows_ : 0),
                   arena.reals(rows_)},
        parameters_(arena.reals(p_.parameters())),
        plan_(arena.reals(p_.horizon, p_.inputs)),
        guess_(arena.reals(bilinear() ? p_.horizon : 0, p_.inputs)),
        expected_(arena.reals(p_.disturbances())),
        settled_input_(arena.reals(p_.inputs)),
        measurement_(arena.reals(design.embedding.measured)),
        scratch_(arena.reals(design.lifting.scratch_size())) {}

  /// Takes the design's bounds, and resets.
  void start() {
    bounds_.set(0, p_.signals(), d_.lower, d_.upper);
    reset();
  }

  /// Forgets the past, as for a new run. The bounds stay.
  void reset() {
    history_.reset();
    solver_.reset();
    fill(parameters_, p_.parameters(), T(0));
    fill(plan_, p_.horizon * p_.inputs, T(0));
    fill(settled_input_, p_.inputs, T(0));
    parameters_[p_.one_at()] = 1;
    for (int i = 0; i < p_.inputs; ++i) {
      last_input()[i] = bounds_.limit(i, d_.input_origin()[i]) - d_.input_origin()[i];
    }
    plan_age_ = p_.horizon;
    iterations_ = 0;
    measured_ = false;
  }

  /// Reads the measurement y, which may be null if there is none, and writes the input u.
  /// A reference with a negative number of rows counts as malformed.
  Status step(const T* y, Preview<T> reference, Preview<T> input_reference, T* u) {
    if (plan_age_ <= p_.horizon) ++plan_age_;
    iterations_ = 0;
    Status status = Status::bad_measurement;
    if (observe(y)) status = aim(reference, input_reference) ? optimize() : Status::bad_reference;
    if (plan_age_ < p_.horizon) {
      copy(plan_ + plan_age_ * p_.inputs, p_.inputs, u);
    } else {
      nominal_law(status == Status::bad_reference ? Preview<T>{} : reference, u);
    }
    commit(u);
    return status;
  }

  /// Says what the actuator really did after the last step, if that differed. False, with nothing
  /// changed, unless it is finite.
  bool set_applied_input(const T* u) {
    for (int i = 0; i < p_.inputs; ++i) {
      if (!is_finite(u[i])) return false;
    }
    for (int i = 0; i < p_.inputs; ++i) last_input()[i] = u[i] - d_.input_origin()[i];
    history_.amend(last_input());
    return true;
  }

  /// Takes over the past of a controller that differs in its bounded signals alone.
  void resume_from(const Controller& other) {
    history_.resume_from(other.history_);
    copy(other.parameters_, p_.parameters(), parameters_);
    copy(other.plan_, p_.horizon * p_.inputs, plan_);
    copy(other.settled_input_, p_.inputs, settled_input_);
    plan_age_ = other.plan_age_;
    measured_ = other.measured_;
  }

  /// Writes the last step's plan: horizon + 1 rows of states and horizon rows of inputs. False if
  /// that step made none. `scratch` holds 2 · lifted numbers.
  bool read_plan(T* states, T* inputs, T* scratch) const {
    if (plan_age_ != 0) return false;
    T* next = scratch + p_.lifted;
    copy(parameters_, p_.lifted, scratch);
    for (int k = 0;; ++k) {
      for (int i = 0; i < p_.states; ++i) *states++ = d_.state_origin()[i] + scratch[i];
      if (k == p_.horizon) return true;
      const T* u = plan_ + k * p_.inputs;
      for (int i = 0; i < p_.inputs; ++i) *inputs++ = d_.input_origin()[i] + u[i];
      advance(d_.dynamics, scratch, u, next);
      add_scaled(T(1), parameters_ + p_.disturbance_at(), p_.disturbances(), next);
      copy(next, p_.lifted, scratch);
    }
  }

  Bounds<T>& bounds() { return bounds_; }
  [[nodiscard]] const Bounds<T>& bounds() const { return bounds_; }
  [[nodiscard]] int iterations() const { return iterations_; }

  /// The latest step's QP.
  [[nodiscard]] Qp<T> qp() const {
    return {p_.variables(),
            bilinear() ? condensed_.gram : d_.gram,
            bilinear() ? condensed_.softness : d_.softness,
            condensed_.unconstrained,
            bounds_.row_lower(),
            bounds_.row_upper()};
  }

 private:
  [[nodiscard]] bool bilinear() const { return d_.dynamics.multipliers > 0; }
  [[nodiscard]] T* last_input() const { return parameters_ + p_.lifted; }

  bool read(const T* y) {
    if (y == nullptr) return false;
    constexpr T kTurn = T(6.283185307179586);
    for (int i = 0; i < d_.embedding.measured; ++i) {
      T value = y[i] - d_.state_origin()[i];
      if (!(magnitude(value) <= d_.absurd[i])) return false;
      if (d_.wraps[i] != 0) {
        const T near = history_.started() ? history_.state()[i] : T(0);
        value -= kTurn * std::floor((value - near) / kTurn + T(0.5));
      }
      measurement_[i] = value;
    }
    return true;
  }

  bool observe(const T* y) {
    const bool consecutive = measured_;
    measured_ = read(y);
    if (!measured_) {
      history_.miss();
      return false;
    }
    const bool estimate = p_.offset_free && consecutive;
    if (estimate) advance(d_.dynamics, parameters_, last_input(), expected_);
    history_.measure(measurement_);
    lift(d_.lifting, history_.state(), parameters_, scratch_);
    if (estimate) estimate_disturbance();
    return true;
  }

  // With the filtered model error added to every lifted state, any steady state of the plant is
  // one of the model. With the filtered input as its reference, staying there costs only the
  // tracking error. So the loop cannot rest with an error that it could remove.
  void estimate_disturbance() {
    T* disturbance = parameters_ + p_.disturbance_at();
    // An error beyond a tenth of the training range in one step is more likely a glitch than a
    // load.
    T share = 1;
    for (int i = 0; i < p_.states; ++i) {
      const T error = magnitude(parameters_[i] - expected_[i] - disturbance[i]);
      const T plausible = d_.absurd[i] * T(0.1 / kAbsurd);
      if (share * error > plausible) share = plausible / error;
    }
    for (int i = 0; i < p_.lifted; ++i) {
      const T error = parameters_[i] - expected_[i] - disturbance[i];
      if (is_finite(error)) disturbance[i] += d_.disturbance_gain * share * error;
    }
    if (plan_age_ != 1)
      return;  // The last input was a fallback, and owes nothing to its reference.
    for (int i = 0; i < p_.inputs; ++i) {
      const T span = bounds_.upper()[i] - bounds_.lower()[i];
      const T beyond_reference = last_input()[i] - parameters_[p_.input_reference_at() + i];
      settled_input_[i] += d_.disturbance_gain * clip(beyond_reference, -span, span);
    }
  }

  bool aim(Preview<T> reference, Preview<T> input_reference) {
    if (reference.rows < 0 || input_reference.rows < 0) return false;
    const int n = p_.states;
    const int m = p_.inputs;
    if (reference.rows == 0) reference = {d_.state_origin(), 1};
    if (input_reference.rows == 0) input_reference = {d_.input_reference, 1};
    bool sane = true;
    for (int i = 0; i < n; ++i) {
      const T origin = d_.state_origin()[i];
      sane &= magnitude(reference.values[i] - origin) <= d_.absurd[i];
      sane &= unroll(reference, 1, i, n, -origin, d_.absurd[i], parameters_ + p_.reference_at());
    }
    for (int i = 0; i < m; ++i) {
      sane &= unroll(input_reference, 0, i, m, settled_input_[i] - d_.input_origin()[i],
                     std::numeric_limits<T>::max(), parameters_ + p_.input_reference_at());
    }
    return sane;
  }

  // Writes one column of a preview from row `first` on, plus `shift`, for each stage. False if a
  // value is beyond `limit`.
  bool unroll(Preview<T> preview, int first, int column, int width, T shift, T limit, T* to) const {
    const T* from = preview.values + column;
    const int given = preview.rows - first < p_.horizon ? preview.rows - first : p_.horizon;
    for (int k = 0; k < given; ++k) {
      const T value = to[k * width + column] = from[(first + k) * width] + shift;
      if (!(magnitude(value) <= limit)) return false;
    }
    if (given == p_.horizon) return true;
    const T held = from[(preview.rows - 1) * width] + shift;
    for (int k = given; k < p_.horizon; ++k) to[k * width + column] = held;
    return magnitude(held) <= limit;
  }

  // The inputs that a bilinear model is linearised along: what is left of the plan, its last input
  // held; or the input reference.
  void guess_inputs() {
    const int m = p_.inputs;
    for (int k = 0; k < p_.horizon; ++k) {
      const int stage = k + plan_age_ < p_.horizon ? k + plan_age_ : p_.horizon - 1;
      const T* from = plan_age_ < p_.horizon ? plan_ + stage * m
                                             : parameters_ + p_.input_reference_at() + k * m;
      for (int i = 0; i < m; ++i) {
        guess_[k * m + i] = bounds_.limit(i, from[i] + d_.input_origin()[i]) - d_.input_origin()[i];
      }
    }
  }

  Status optimize() {
    if (bilinear()) {
      guess_inputs();
      if (!condenser_.condense(d_.dynamics, parameters_, guess_, condensed_)) {
        return Status::numerical_failure;
      }
      solver_.refactor();
    } else {
      fill(condensed_.unconstrained, rows_, T(0));
      add_rows(parameters_, p_.parameters(), d_.response, rows_, rows_, condensed_.unconstrained);
    }
    const QpStatus status = solver_.solve(qp(), d_.max_iterations);
    iterations_ = solver_.iterations();
    if (status == QpStatus::iteration_limit) return Status::iteration_limit;
    if (status == QpStatus::infeasible && !d_.always_feasible) return Status::infeasible;
    if (status != QpStatus::solved) return Status::numerical_failure;
    for (int i = 0; i < p_.inputs; ++i) {
      const T* values = solver_.values() + i * p_.control_horizon;
      for (int k = 0; k < p_.horizon; ++k) {
        plan_[k * p_.inputs + i] = values[k < p_.control_horizon ? k : p_.control_horizon - 1];
      }
    }
    plan_age_ = 0;
    return Status::ok;
  }

  // Without a measurement there is nothing to feed back, which leaves the trim input.
  void nominal_law(Preview<T> reference, T* u) {
    fill(u, p_.inputs, T(0));
    if (!measured_) return;
    const T* target = reference.rows > 0 ? reference.values : d_.state_origin();
    for (int j = 0; j < p_.states; ++j) {
      scratch_[j] = history_.state()[j] - (target[j] - d_.state_origin()[j]);
    }
    for (int i = 0; i < p_.inputs; ++i) {
      u[i] = dot(d_.nominal_gain + i * p_.states, scratch_, p_.states);
    }
  }

  // Turns a deviation into the input to apply. The input bounds outrank the rate bounds.
  void commit(T* u) {
    const int m = p_.inputs;
    for (int i = 0; i < m; ++i) {
      const T wanted = is_finite(u[i]) ? u[i] : T(0);
      const T reachable = clip(wanted, last_input()[i] + bounds_.lower()[m + i],
                               last_input()[i] + bounds_.upper()[m + i]);
      u[i] = bounds_.limit(i, reachable + d_.input_origin()[i]);
      last_input()[i] = u[i] - d_.input_origin()[i];
    }
    history_.apply(last_input());
  }

  const Design<T>& d_;
  const Problem<T>& p_;
  int rows_;
  History<T> history_;
  Bounds<T> bounds_;
  QpSolver<T> solver_;
  Condenser<T> condenser_;
  Condensed<T> condensed_;
  T* parameters_;
  T* plan_;  // The last good one, made `plan_age_` steps ago.
  T* guess_;
  T* expected_;
  T* settled_input_;
  T* measurement_;
  T* scratch_;
  int plan_age_ = 0;
  int iterations_ = 0;
  bool measured_ = false;
};

}  // namespace keedmd::runtime
