// Finds each step's plan on the stagewise path, for any kind of model.
#pragma once

#include "arena.hpp"
#include "restart.hpp"
#include "search.hpp"
#include "sqp.hpp"

namespace keedmd::runtime {

template <class T, class Target>
class StagewiseOptimizer : Designed<T, Target> {
  using Designed<T, Target>::d_;
  using Designed<T, Target>::p_;

 public:
  StagewiseOptimizer(const Design<T>& design, const Predictor<T, Target>& predictor,
                     const Bounds<T, Target>& bounds, T* parameters, Arena<T>& arena)
      : Designed<T, Target>(design),
        bounds_(bounds),
        parameters_(parameters),
        sqp_(design, predictor, bounds, parameters, arena),
        search_(design, predictor, bounds, sqp_, parameters, arena) {}

  void reset() {
    sqp_.reset();
    search_.reset();
    sqp_.hold(search_.best());
    age_ = 0;
  }

  /// Notes that a period has passed.
  void tick() {
    age_ = smaller(age_ + 1, p_.horizon);
    search_.tick();
  }

  /// A bilinear model's tangents all depend on the state that is yet to be measured.
  [[nodiscard]] bool prepares() const { return d_.has_map() || d_.is_linear(); }

  /// Solves the next step's problem, from the state that the plan expects.
  void prepare() {
    search_.shift(age_ + 1);
    age_ = -1;
    if (search_.running()) return;  // Its iterations come first, and would spoil this.
    // The step's doubt compares the measurement with this same state.
    copy(sqp_.point(search_.best(), 0), p_.lifted, parameters_);
    sqp_.prepare(search_.best());
  }

  QpStatus solve(Restart restart) {
    search_.shift(age_);
    age_ = 0;
    if (restart == Restart::afresh) sqp_.hold(search_.best());
    fresh_ |= restart == Restart::afresh;
    const bool on_need = d_.searches() && d_.searches_on_need;
    if (d_.searches() && !on_need && (restart != Restart::none || search_.in_doubt()))
      search_.begin(restart);
    if (on_need && restart != Restart::none) search_.warm_up();
    const bool searched = search_.running();
    if (searched) search_.advance();
    QpStatus status = settle();
    if (on_need && status == QpStatus::solved && search_.is_needed(restart)) {
      search_.begin(restart);
      if (!searched && search_.advance()) status = settle();
    } else if (on_need && status == QpStatus::solved && restart != Restart::none &&
               search_.is_unsettled()) {
      status = settle();
    }
    iterations_ = sqp_.take_iterations();
    return status;
  }

  /// Writes the inputs of each stage.
  void write_plan(T* inputs) const {
    for (int i = 0, row = 0; i < p_.inputs; row += p_.moves(i++)) {
      const T lower = bounds_.row_lower()[row];
      const T upper = bounds_.row_upper()[row];
      for (int k = 0; k < p_.horizon; ++k) {
        const T u = sqp_.solution(search_.best(), k)[p_.lifted + i];
        inputs[k * p_.inputs + i] = p_.is_queued(i, k) ? u : clip(u, lower, upper);
      }
    }
  }

  /// Null if the plan's states are simply the model's response to its inputs.
  [[nodiscard]] const T* planned_state(int k) const {
    return prepares() ? sqp_.solution(search_.best(), k) : nullptr;
  }
  [[nodiscard]] int iterations() const { return iterations_; }

  void resume_from(const StagewiseOptimizer& other) {
    sqp_.hold(search_.best());
    for (int k = 0; k <= p_.horizon; ++k)
      copy(other.sqp_.point(other.search_.best(), k), p_.one_at(), sqp_.point(search_.best(), k));
    age_ = other.age_;
  }

 private:
  // `sqp_iterations` stop once no node would move by this share of the logs' span.
  static constexpr T kFine = T(sizeof(T) < sizeof(double) ? 1e-4 : 1e-8);

  QpStatus refine() {
    QpStatus status{};
    for (int k = 0; k < d_.sqp_iterations; ++k) {
      status = sqp_.iterate(search_.best(), Effort::exact);
      if (status != QpStatus::solved || search_.best().distance < kFine) break;
    }
    return status;
  }

  // The guess may be at fault if that fails, and not the problem, so there is a second try.
  QpStatus settle() {
    const QpStatus status = refine();
    const bool was_fresh = fresh_;
    fresh_ = false;
    if (status == QpStatus::solved) return status;
    if (status == QpStatus::iteration_limit) {
      // The next step carries on from here, unless that has been going nowhere.
      fresh_ = d_.max_iterations >= kAmpleIterations;
      if (fresh_) sqp_.hold(search_.best());
      return status;
    }
    if (d_.has_map() && status == QpStatus::infeasible && !d_.always_feasible) {
      if (sqp_.iterate(search_.best(), Effort::eased) == QpStatus::solved) return refine();
    }
    sqp_.hold(search_.best());
    if (d_.searches()) search_.begin(Restart::afresh);
    const QpStatus second = was_fresh && !d_.has_map() ? status : refine();
    fresh_ = second != QpStatus::solved;
    return second;
  }

  const Bounds<T, Target>& bounds_;
  T* parameters_;
  Sqp<T, Target> sqp_;
  Search<T, Target> search_;
  int age_ = 0;  // Periods since the guesses were shifted; −1 if they are ahead.
  int iterations_ = 0;
  bool fresh_ = false;  // Whether the best guess owes nothing to an earlier solution.
};

}  // namespace keedmd::runtime
