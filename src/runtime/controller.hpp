// The control step: estimate the state, set the problem up, solve it, and fall back if that fails.
#pragma once

#include <type_traits>

#include "adaptation.hpp"
#include "arena.hpp"
#include "bounds.hpp"
#include "design.hpp"
#include "estimator.hpp"
#include "keedmd/status.hpp"
#include "monitor.hpp"
#include "outlook.hpp"
#include "qp_status.hpp"
#include "restart.hpp"

namespace keedmd::runtime {

/// `design` and the arena's buffers must outlive the controller, which must not move. Call `start`
/// before anything else. `Optimizer` is that of the design's path: `CondensedOptimizer` or
/// `StagewiseOptimizer`.
template <class T, template <class, class> class Optimizer, class Target = CompiledTarget>
class Controller : Designed<T, Target> {
  using Designed<T, Target>::d_;
  using Designed<T, Target>::p_;

 public:
  Controller(const Design<T>& design, Arena<T>& arena)
      : Designed<T, Target>(design),
        correction_(design, arena),
        predictor_(design, correction_, arena),
        estimator_(design, predictor_, arena),
        monitor_(design, arena),
        adaptation_(design, correction_, predictor_, arena),
        bounds_(design, correction_, arena),
        outlook_(design, correction_, arena),
        optimizer_(design, predictor_, bounds_, outlook_.parameters(), arena),
        plan_(arena.reals(p_.horizon, p_.inputs)),
        acting_(arena.reals(design.embedding.inputs)),
        measurement_(arena.reals(design.embedding.measured)),
        scratch_(arena.reals(2, p_.lifted)) {}

  /// Takes the design's bounds, and resets.
  void start() {
    adaptation_.forget();
    bounds_.set(0, p_.signals(), d_.lower, d_.upper);
    reset();
  }

  /// Forgets the past, as for a new run. The bounds and the correction stay.
  void reset() {
    estimator_.reset();
    monitor_.reset();
    adaptation_.reset();
    outlook_.reset();
    optimizer_.reset();
    for (int i = 0; i < p_.inputs; ++i) {
      outlook_.queue().hold(i, bounds_.limit(i, d_.input_origin()[i]) - d_.input_origin()[i]);
    }
    plan_age_ = p_.horizon;
    iterations_ = 0;
    inputs_known_ = 0;
    stepped_ = false;
    measured_ = false;
  }

  void reset_correction() {
    adaptation_.forget();
    bounds_.follow_correction();
  }

  /// Does all of the next step that it can without the measurement. `previews` are what that step
  /// is expected to get; with no reference, the last step's move on by a row.
  void prepare(const Previews<T>& previews) {
    if (!optimizer_.prepares() || plan_age_ != 0 || !solved_here_) return;
    if (outlook_.anticipate(previews, optimizer_.planned_state(1))) optimizer_.prepare();
  }

  /// Reads y, the measurements and then the disturbances, and writes the input u. y is null if
  /// there is none.
  Status step(const T* y, const Previews<T>& previews, T* u) {
    if (plan_age_ <= p_.horizon) ++plan_age_;
    optimizer_.tick();
    iterations_ = 0;
    Status status = Status::bad_measurement;
    if (observe(y, previews.reference)) {
      status = outlook_.set_references(previews, estimator_.state()) ? optimize(previews.forecast)
                                                                     : Status::bad_reference;
    }
    if (plan_age_ < p_.horizon) {
      for (int i = 0; i < p_.inputs; ++i) {
        const int stage = smaller(plan_age_ + p_.lag(i), p_.horizon - 1);
        u[i] = correction_.commanded(i, plan_[stage * p_.inputs + i]);
      }
    } else {
      nominal_law(status == Status::bad_reference ? Preview<T>{} : previews.reference, u);
    }
    commit(u);
    return status;
  }

  /// Says what the actuator really did after the last step, if that differed. False, with nothing
  /// changed, unless it is finite.
  bool set_applied_input(const T* u) {
    if (!all_finite(u, p_.inputs)) return false;
    for (int i = 0; i < p_.inputs; ++i) {
      outlook_.queue().newest()[i] = u[i] - d_.input_origin()[i];
      if (inputs_known_ == 0) outlook_.queue().hold(i, u[i] - d_.input_origin()[i]);
    }
    inputs_known_ = larger(inputs_known_, 1);
    return true;
  }

  /// Resets, and takes u as what has been applied for a long time. False likewise.
  bool set_initial_input(const T* u) {
    if (!all_finite(u, p_.inputs)) return false;
    reset();
    set_applied_input(u);
    inputs_known_ = larger(d_.embedding.input_delays, 1);
    return true;
  }

  /// Takes over the past of a controller that differs in its bounded signals alone, and so perhaps
  /// in its path.
  template <class Other>
  void resume_from(const Other& other) {
    estimator_.resume_from(other.estimator_);
    monitor_.resume_from(other.monitor_);
    adaptation_.resume_from(other.adaptation_);
    bounds_.follow_correction();
    outlook_.resume_from(other.outlook_);
    if constexpr (std::is_same_v<Other, Controller>) optimizer_.resume_from(other.optimizer_);
    // `prepare` may have moved the parameters on, and the plan is read from their state.
    const T* const planned = other.solved_here_ ? other.optimizer_.planned_state(0) : nullptr;
    if (planned != nullptr) copy(planned, p_.lifted, outlook_.parameters());
    copy(other.plan_, p_.horizon * p_.inputs, plan_);
    plan_age_ = other.plan_age_;
    inputs_known_ = other.inputs_known_;
    stepped_ = other.stepped_;
    measured_ = other.measured_;
    solved_here_ = false;
  }

  /// Writes the last step's plan: horizon + 1 rows of states and horizon rows of inputs. False if
  /// that step made none.
  bool read_plan(T* states, T* inputs) const {
    if (plan_age_ != 0) return false;
    const T* parameters = outlook_.parameters();
    const int m = p_.inputs;
    copy(parameters, p_.lifted, scratch_);
    for (int k = 0;; ++k) {
      const T* planned = solved_here_ ? optimizer_.planned_state(k) : nullptr;
      if (planned != nullptr) copy(planned, p_.lifted, scratch_);
      for (int i = 0; i < p_.states; ++i) *states++ = d_.state_origin()[i] + scratch_[i];
      if (k == p_.horizon) return true;
      for (int i = 0; i < m; ++i) {
        const int stage = smaller(k + p_.lag(i), p_.horizon - 1);
        *inputs++ = d_.input_origin()[i] + correction_.commanded(i, plan_[stage * m + i]);
      }
      copy(plan_ + k * m, m, acting_);
      copy(parameters + p_.forecast_at() + k * p_.disturbances, p_.disturbances, acting_ + m);
      simulate(scratch_);
    }
  }

  Bounds<T, Target>& bounds() { return bounds_; }
  [[nodiscard]] const Bounds<T, Target>& bounds() const { return bounds_; }
  [[nodiscard]] int iterations() const { return iterations_; }
  [[nodiscard]] const Correction<T, Target>& correction() const { return correction_; }
  [[nodiscard]] const Optimizer<T, Target>& optimizer() const { return optimizer_; }

  [[nodiscard]] Monitor monitor() const {
    return {static_cast<float>(monitor_.error_ratio()), monitor_.error_lasts(), monitor_.outside(),
            monitor_.outside_lasts(), outlook_.long_turn()};
  }

 private:
  template <class, template <class, class> class, class>
  friend class Controller;

  // Takes a step from z under `acting_`.
  void simulate(T* z) const {
    T* next = scratch_ + p_.lifted;
    predictor_.advance(z, acting_, next, p_.lifted);
    for (int i = 0; i < p_.lifted; ++i) z[i] = next[i] + estimator_.offset()[i];
  }

  bool read(const T* y, Preview<T> reference) {
    if (y == nullptr) return false;
    for (int i = 0; i < d_.embedding.measured; ++i) {
      T value = y[i] - d_.state_origin()[i];
      if (!within(value, d_.plausible_limit[i])) return false;
      if (d_.wraps[i] != 0) {
        // A first angle is brought near the equilibrium, where a lifted model holds. A map holds on
        // any turn, so there it stays if it is near its target.
        const bool stays =
            d_.has_map() && reference.rows > 0 && within(y[i] - reference.values[i], kTurn<T> / 2);
        if (estimator_.started()) {
          value -= whole_turns(value - estimator_.state()[i]);
        } else if (!stays) {
          value -= whole_turns(value);
        }
      }
      measurement_[i] = value;
    }
    return outlook_.read_disturbances(y + d_.embedding.measured);
  }

  bool observe(const T* y, Preview<T> reference) {
    measured_ = read(y, reference);
    outlook_.write_last_acting(acting_);
    const bool first = measured_ && !estimator_.started() && p_.disturbances > 0;
    for (int k = first ? d_.embedding.input_delays : inputs_known_; k > 0; --k) {
      estimator_.remember(acting_);
    }
    estimator_.predict(acting_);
    const bool adapting = d_.adapt && measured_ && plan_age_ == 1;
    if (adapting) adaptation_.differentiate(estimator_, acting_);
    if (measured_) {
      estimator_.measure(measurement_, acting_);
      monitor_.note_measurement(measurement_);
    } else {
      estimator_.miss();
    }
    if (estimator_.settled()) monitor_.note_error(estimator_.error(), estimator_.change());
    // An input from the fallback owes nothing to its reference.
    if (d_.offset_free && estimator_.consecutive() && plan_age_ == 1)
      outlook_.settle_input(bounds_);
    if (d_.adapt && adaptation_.update(estimator_, adapting && estimator_.settled(),
                                       monitor_.error_lasts() || d_.expected_error == nullptr)) {
      bounds_.follow_correction();
    }
    return measured_;
  }

  Status optimize(Preview<T> forecast) {
    // Nothing that is decided now acts within the dead time, so the problem starts after it, as in
    // the predictor of Smith (1957).
    T* start = outlook_.parameters();
    copy(estimator_.state(), p_.lifted, start);
    for (int t = 0; t < d_.skipped; ++t) {
      outlook_.write_acting(t, forecast, acting_);
      simulate(start);
    }
    copy(estimator_.offset(), p_.offsets(), start + p_.offset_at());
    // A linear model's factors were made once, so they can only hold the drift at its present
    // value.
    if (d_.is_linear()) correction_.add_drift(start, start + p_.offset_at());

    const Restart restart = plan_age_ >= larger(p_.horizon, 2) || !stepped_ ? Restart::afresh
                            : outlook_.jumped()                             ? Restart::search
                                                                            : Restart::none;
    const QpStatus status = optimizer_.solve(restart);
    iterations_ = optimizer_.iterations();
    if (status == QpStatus::iteration_limit) return Status::iteration_limit;
    if (status == QpStatus::infeasible && !d_.always_feasible) return Status::infeasible;
    if (status != QpStatus::solved) return Status::numerical_failure;
    optimizer_.write_plan(plan_);
    plan_age_ = 0;
    solved_here_ = true;
    return Status::ok;
  }

  // Without a measurement there is nothing to feed back, which leaves the trim input.
  void nominal_law(Preview<T> reference, T* u) {
    fill(u, p_.inputs, T(0));
    if (!measured_) return;
    const T* target = reference.rows > 0 ? reference.values : d_.state_origin();
    for (int j = 0; j < p_.states; ++j) {
      scratch_[j] = estimator_.state()[j] - (target[j] - d_.state_origin()[j]);
      if (d_.shortest_turn && d_.wraps[j] != 0) scratch_[j] -= whole_turns(scratch_[j]);
    }
    for (int i = 0; i < p_.inputs; ++i) {
      u[i] = dot(d_.nominal_gain + i * p_.states, scratch_, p_.states);
    }
  }

  // Turns a deviation into the input to apply. The input bounds outrank the rate bounds.
  void commit(T* u) {
    const int m = p_.inputs;
    for (int i = 0; i < m; ++i) {
      const T last = outlook_.queue().newest()[i];
      const T wanted = is_finite(u[i]) ? u[i] : T(0);
      const T reachable =
          clip(wanted, last + bounds_.lower()[m + i], last + bounds_.upper()[m + i]);
      u[i] = bounds_.limit(i, reachable + d_.input_origin()[i]);
    }
    outlook_.push(u);
    inputs_known_ = 1;
    stepped_ = true;
  }

  Correction<T, Target> correction_;
  Predictor<T, Target> predictor_;
  Estimator<T, Target> estimator_;
  ModelMonitor<T, Target> monitor_;
  Adaptation<T, Target> adaptation_;
  Bounds<T, Target> bounds_;
  Outlook<T, Target> outlook_;
  Optimizer<T, Target> optimizer_;
  T* plan_;  // The last good one, made `plan_age_` steps ago: what the model is given at each
             // stage.
  T* acting_;
  T* measurement_;
  T* scratch_;
  int plan_age_ = 0;
  int iterations_ = 0;
  int inputs_known_ = 0;  // For how many periods before this one the estimator lacks the input.
  bool stepped_ = false;
  bool measured_ = false;
  bool solved_here_ = false;  // Whether the optimiser still holds the plan.
};

}  // namespace keedmd::runtime
