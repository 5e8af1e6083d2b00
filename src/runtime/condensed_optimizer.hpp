// Finds each step's plan on the condensed path: a dense QP, with the states eliminated.
#pragma once

#include "arena.hpp"
#include "bounds.hpp"
#include "condenser.hpp"
#include "predictor.hpp"
#include "qp.hpp"
#include "response.hpp"
#include "restart.hpp"

namespace keedmd::runtime {

/// A linear model was condensed at set-up. A bilinear one is condensed at each step, along its
/// response to the last plan.
template <class T, class Target>
class CondensedOptimizer : Designed<T, Target> {
  using Designed<T, Target>::d_;
  using Designed<T, Target>::p_;

 public:
  CondensedOptimizer(const Design<T>& design, const Predictor<T, Target>& predictor,
                     const Bounds<T, Target>& bounds, const T* parameters, Arena<T>& arena)
      : Designed<T, Target>(design),
        predictor_(predictor),
        bounds_(bounds),
        parameters_(parameters),
        rows_(p_.rows()),
        solver_(rows_, arena),
        response_(design, arena),
        condenser_(d_.is_linear() ? Problem<T>{} : p_, d_.is_linear() ? 0 : 1, arena),
        condensed_{arena.reals(d_.is_linear() ? 0 : rows_, rows_),
                   arena.reals(d_.is_linear() ? 0 : rows_), arena.reals(rows_)},
        state_(arena.reals(d_.is_linear() ? 0 : p_.lifted)),
        inputs_(arena.reals(d_.is_linear() ? 0 : p_.horizon, d_.embedding.inputs)) {}

  void reset() {
    solver_.reset();
    age_ = 0;
  }

  /// Notes that a period has passed.
  void tick() { age_ = smaller(age_ + 1, p_.horizon); }

  /// All that does not depend on the measurement was done at set-up.
  [[nodiscard]] bool prepares() const { return false; }
  void prepare() {}

  QpStatus solve(Restart restart) {
    iterations_ = 0;
    if (d_.is_linear()) {
      Target::run([&](auto) { response_.evaluate(parameters_, condensed_.unconstrained); });
      return solve_qp();
    }
    follow_plan(restart);
    QpStatus status = QpStatus::solved;
    for (int k = 0; k < d_.sqp_iterations && status == QpStatus::solved; ++k) status = iterate();
    return status;
  }

  /// Writes the inputs of each stage.
  void write_plan(T* inputs) const {
    if (p_.lags != nullptr)
      copy(parameters_ + p_.input_reference_at(), p_.horizon * p_.inputs, inputs);
    write_inputs(p_, solver_.values(), p_.inputs, inputs);
  }

  /// Null, since the plan's states are simply the model's response to its inputs.
  [[nodiscard]] const T* planned_state(int /*k*/) const { return nullptr; }
  [[nodiscard]] int iterations() const { return iterations_; }

  [[nodiscard]] Qp<T> qp() const {
    return {p_.variables(),
            d_.is_linear() ? d_.gram : condensed_.gram,
            d_.is_linear() ? d_.softness : condensed_.softness,
            condensed_.unconstrained,
            bounds_.row_lower(),
            bounds_.row_upper()};
  }

  void resume_from(const CondensedOptimizer& other) {
    if (!d_.is_linear()) copy(other.inputs_, p_.horizon * d_.embedding.inputs, inputs_);
    age_ = other.age_;
  }

 private:
  QpStatus solve_qp() {
    QpStatus status{};
    Target::run([&](auto) { status = solver_.solve(qp(), d_.max_iterations); });
    iterations_ += solver_.iterations();
    return status;
  }

  // Moves the inputs on, and brings them into line with their queue, their bounds and the forecast.
  void follow_plan(Restart restart) {
    const int m = p_.inputs;
    const int width = d_.embedding.inputs;
    shift_rows(inputs_, p_.horizon, width, age_);
    age_ = 0;
    for (int i = 0, row = 0; i < m; row += p_.moves(i++)) {
      for (int k = 0; k < p_.horizon; ++k) {
        T& u = inputs_[k * width + i];
        if (p_.is_queued(i, k) || restart == Restart::afresh)
          u = parameters_[p_.input_reference_at() + k * m + i];
        if (!p_.is_queued(i, k)) u = clip(u, bounds_.row_lower()[row], bounds_.row_upper()[row]);
      }
    }
    for (int k = 0; k < p_.horizon; ++k)
      copy(parameters_ + p_.forecast_at() + k * p_.disturbances, p_.disturbances,
           inputs_ + k * width + m);
  }

  QpStatus iterate() {
    const int width = d_.embedding.inputs;
    // Each tangent is used as it is made, since a large model's would not all fit in the cache.
    const auto tangent_of = [&](int k) {
      return predictor_.linearize_lifted(state_, inputs_ + k * width, parameters_ + p_.offset_at(),
                                         state_);
    };
    copy(parameters_, p_.lifted, state_);
    if (!condenser_.condense(tangent_of, false, parameters_, condensed_.unconstrained))
      return QpStatus::numerical_failure;
    QpStatus status{};
    solver_.refactor();
    if (solver_.solve_if_unconstrained(qp(), status)) {
      iterations_ += solver_.iterations();
    } else {
      condenser_.write_gram(condensed_.gram);
      set_softness(p_, condensed_);
      status = solve_qp();
    }
    if (status == QpStatus::solved) write_inputs(p_, solver_.values(), width, inputs_);
    return status;
  }

  const Predictor<T, Target>& predictor_;
  const Bounds<T, Target>& bounds_;
  const T* parameters_;
  int rows_;
  QpSolver<T> solver_;
  Response<T, Target> response_;
  Condenser<T, Target> condenser_;
  Condensed<T> condensed_;
  T* state_;
  T* inputs_;  // The controls and the disturbances that a bilinear model is linearised along.
  int age_ = 0;
  int iterations_ = 0;
};

}  // namespace keedmd::runtime
