// Finds the plan of each step: one QP for a linear model, and SQP with restarts for the others.
#pragma once

#include "arena.hpp"
#include "bounds.hpp"
#include "predictor.hpp"
#include "qp.hpp"
#include "sqp.hpp"

namespace keedmd::runtime {

/// Why the last plan may be a poor place to start from.
enum class Restart {
  none,
  search,  ///< The task or the state has jumped.
  afresh,  ///< There is no last plan.
};

/// For a model that was condensed at set-up.
template <class T, class Target>
class LinearOptimizer {
 public:
  LinearOptimizer(const Design<T>& design, const Predictor<T, Target>& /*predictor*/,
                  const Bounds<T>& bounds, const T* parameters, Arena<T>& arena)
      : d_(design),
        parameters_(parameters),
        rows_(design.problem.rows()),
        solver_(rows_, arena),
        unconstrained_(arena.reals(rows_)),
        qp_{design.problem.variables(), design.gram,       design.softness, unconstrained_,
            bounds.row_lower(),         bounds.row_upper()} {}

  void reset() { solver_.reset(); }
  void tick() {}

  QpStatus solve(Restart /*restart*/) {
    QpStatus status{};
    Target::run([&](auto) {
      fill(unconstrained_, rows_, T(0));
      add_rows(parameters_, d_.problem.parameters(), d_.response, rows_, rows_, unconstrained_);
      status = solver_.solve(qp_, d_.max_iterations);
    });
    return status;
  }

  [[nodiscard]] const T* values() const { return solver_.values(); }
  [[nodiscard]] int iterations() const { return solver_.iterations(); }
  [[nodiscard]] const T* planned_state(int /*k*/) const { return nullptr; }
  [[nodiscard]] const Qp<T>& qp() const { return qp_; }
  void resume_from(const LinearOptimizer& /*other*/) {}

 private:
  const Design<T>& d_;
  const T* parameters_;
  int rows_;
  QpSolver<T> solver_;
  T* unconstrained_;
  Qp<T> qp_;
};

/// Iterates on the last plan. A nonlinear problem may have several minima, so after a restart other
/// starting plans are iterated too, and one that ends cheaper takes over. That search is spread
/// over as many steps as `search_iterations` demands.
template <class T, class Target>
class NonlinearOptimizer {
 public:
  NonlinearOptimizer(const Design<T>& design, const Predictor<T, Target>& predictor,
                     const Bounds<T>& bounds, const T* parameters, Arena<T>& arena)
      : d_(design),
        p_(design.problem),
        predictor_(predictor),
        parameters_(parameters),
        sqp_(design, p_, predictor, bounds, parameters, arena),
        guesses_{{design, p_, arena}, {design, searches() ? p_ : Problem<T>{}, arena}} {}

  void reset() {
    sqp_.start();
    for (Guess<T>& guess : guesses_) guess.solver.reset();
    start_ = starts();
    age_ = 0;
  }

  /// Notes that a period has passed.
  void tick() { age_ = smaller(age_ + 1, p_.horizon); }

  QpStatus solve(Restart restart) {
    sqp_.shift(best(), age_);
    if (start_ < starts() && spent_ > 0) sqp_.shift(trial(), age_);
    age_ = 0;
    if (restart == Restart::afresh) sqp_.hold(best());
    if (searches() && (restart != Restart::none || surprised())) begin_search(restart);
    search();
    QpStatus status = refine();
    if (d_.has_map() && status == QpStatus::infeasible && !d_.always_feasible) {
      // The tangent may be at fault, and not the bounds.
      sqp_.iterate(best(), kSearchCompliance, d_.max_iterations);
      status = refine();
    } else if (d_.has_map() && status != QpStatus::solved && status != QpStatus::iteration_limit) {
      sqp_.hold(best());
      status = refine();
      if (searches()) begin_search(Restart::afresh);
    }
    iterations_ = sqp_.take_iterations();
    return status;
  }

  [[nodiscard]] const T* values() const { return guesses_[best_].solver.values(); }
  [[nodiscard]] int iterations() const { return iterations_; }
  /// Null if the plan's states are simply the model's response to its inputs.
  [[nodiscard]] const T* planned_state(int k) const {
    return d_.has_map() ? sqp_.solution().state(k) : nullptr;
  }

  void resume_from(const NonlinearOptimizer& other) {
    const Guess<T>& from = other.guesses_[other.best_];
    sqp_.hold(best());
    copy(from.inputs, p_.horizon * d_.embedding.inputs, best().inputs);
    if (d_.has_map()) copy(from.nodes, (p_.horizon + 1) * p_.lifted, best().nodes);
    age_ = other.age_;
  }

 private:
  // A guess has converged when no node would move by more than this share of the logs' span:
  // roughly, to compare it with another, and finely, to stop `sqp_iterations` early.
  static constexpr T kRough = T(0.01);
  static constexpr T kFine = T(sizeof(T) < sizeof(double) ? 1e-4 : 1e-8);
  static constexpr int kIterationsPerStart = 20;
  // Poor starting plans break bounds on states, so those give way during the search.
  static constexpr T kSearchCompliance = T(1e-3);
  // Another plan must be cheaper by this factor, so that equal ones do not take turns.
  static constexpr T kClearlyCheaper = T(0.99);
  // Breaking a bound by a hundredth of the span counts as much as doubling the cost.
  static constexpr T kViolationPrice = 100;
  // A state this share of the span from where the plan had it calls the plan into question.
  static constexpr T kSurprise = T(0.2);

  Guess<T>& best() { return guesses_[best_]; }
  Guess<T>& trial() { return guesses_[1 - best_]; }
  [[nodiscard]] bool searches() const { return d_.has_map() && d_.search_iterations > 0; }

  // The present plan, a standstill, the reference, and the inputs at corners of their bounds.
  enum Start { kPresent, kStandstill, kReference, kFirstCorner };
  [[nodiscard]] int starts() const { return kFirstCorner + (p_.inputs > 1 ? 4 : 2); }

  QpStatus refine() {
    QpStatus status{};
    for (int k = 0; k < d_.sqp_iterations; ++k) {
      status = sqp_.iterate(best(), 0, d_.max_iterations);
      if (status != QpStatus::solved || best().distance < kFine) break;
    }
    return status;
  }

  bool surprised() {
    for (int i = 0; i < p_.states && start_ == starts(); ++i) {
      if (magnitude(parameters_[i] - best().nodes[i]) > kSurprise * d_.spans[i]) return true;
    }
    return false;
  }

  void begin_search(Restart restart) {
    start_ = kPresent;
    spent_ = 0;
    from_standstill_ = restart == Restart::afresh;
  }

  void search() {
    for (int budget = d_.search_iterations; budget > 0 && start_ < starts(); --budget) {
      if (start_ > kPresent && spent_ == 0) seed(trial());
      Guess<T>& guess = start_ == kPresent ? best() : trial();
      const bool solved =
          sqp_.iterate(guess, kSearchCompliance, d_.max_iterations) == QpStatus::solved;
      if (solved && guess.distance > kRough && ++spent_ < kIterationsPerStart) continue;
      if (solved && start_ > kPresent && score(trial()) < kClearlyCheaper * score(best())) {
        best_ = 1 - best_;
      }
      spent_ = 0;
      if (++start_ == kStandstill && from_standstill_) ++start_;
    }
  }

  void seed(Guess<T>& guess) {
    const int width = d_.embedding.inputs;
    guess.solver.reset();
    sqp_.hold(guess);
    for (int k = 0; k < p_.horizon && start_ == kReference; ++k) {
      copy(parameters_ + p_.reference_at() + k * p_.states, p_.states,
           guess.nodes + (k + 1) * p_.lifted);
    }
    if (start_ < kFirstCorner) return;
    const int corner = start_ - kFirstCorner;
    for (int i = 0; i < p_.inputs; ++i) {
      const int side = (corner + (corner / 2) * i) % 2 == 0 ? 1 : -1;
      for (int k = 0; k < p_.horizon; ++k) {
        guess.inputs[k * width + i] += T(side) * d_.spans[p_.states + i];
      }
    }
    sqp_.anchor(guess);
    // The response to those inputs, for as long as it stays near the logs.
    for (int k = 0; k < p_.horizon; ++k) {
      T* node = guess.nodes + k * p_.lifted;
      T* next = node + p_.lifted;
      predictor_.advance(node, guess.inputs + k * width, next, p_.lifted);
      bool near = true;
      for (int i = 0; i < p_.states; ++i) near &= within(next[i] - parameters_[i], d_.spans[i]);
      if (!near) copy(node, p_.lifted, next);
    }
  }

  // The cost along a guess. It is raised for broken bounds, and for the gaps that an unconverged
  // guess still has between its stages.
  T score(const Guess<T>& guess) const {
    T cost = 0;
    T violation = 0;
    sqp_.price(guess, cost, violation);
    const T total = cost * (1 + guess.distance) * (1 + kViolationPrice * violation);
    return is_finite(total) ? total : std::numeric_limits<T>::max();
  }

  const Design<T>& d_;
  const Problem<T>& p_;
  const Predictor<T, Target>& predictor_;
  const T* parameters_;
  Sqp<T, Target> sqp_;
  Guess<T> guesses_[2];
  int best_ = 0;
  int age_ = 0;    // Periods since the guesses were shifted.
  int start_ = 0;  // The one that the search has got to.
  int spent_ = 0;  // Iterations on it.
  bool from_standstill_ = false;
  int iterations_ = 0;
};

}  // namespace keedmd::runtime
