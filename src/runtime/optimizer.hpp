// Finds the plan of each step: one QP for a linear model, and SQP with restarts for the others.
#pragma once

#include <limits>

#include "arena.hpp"
#include "bounds.hpp"
#include "plan_cost.hpp"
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
    Target::run([&](auto) {
      fill(unconstrained_, rows_, T(0));
      add_rows(parameters_, d_.problem.parameters(), d_.response, rows_, rows_, unconstrained_);
    });
    return solve_with<Target>(solver_, qp_, d_.max_iterations);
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
                     const Bounds<T>& bounds, T* parameters, Arena<T>& arena)
      : d_(design),
        p_(design.problem),
        predictor_(predictor),
        parameters_(parameters),
        sqp_(design, p_, predictor, bounds, parameters, arena),
        cost_(design, predictor, bounds, parameters, arena),
        guesses_{{design, p_, arena}, {design, searches() ? p_ : Problem<T>{}, arena}} {}

  void reset() {
    sqp_.start();
    for (Guess<T>& guess : guesses_) guess.solver.reset();
    start_ = starts();
    age_ = 0;
    since_search_ = 0;
    patience_ = first_patience();
  }

  /// Notes that a period has passed.
  void tick() {
    age_ = smaller(age_ + 1, p_.horizon);
    since_search_ = smaller(since_search_ + 1, kLongAgo);
  }

  QpStatus solve(Restart restart) {
    sqp_.shift(best(), age_);
    if (start_ < starts() && spent_ > 0 && !leading_) sqp_.shift(trial(), age_);
    age_ = 0;
    if (restart == Restart::afresh) sqp_.hold(best());
    if (searches() && (restart != Restart::none || in_doubt())) begin_search(restart);
    search();
    QpStatus status = refine();
    if (d_.has_map() && status == QpStatus::infeasible && !d_.always_feasible) {
      // The tangent may be at fault, and not the bounds.
      sqp_.iterate(best(), Effort::eased);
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
  static constexpr int kBriefIterations = 6;
  // Bang-bang inputs reverse after one, two, … of this many parts of the horizon.
  static constexpr int kReversalParts = 6;
  static constexpr int kReversals = 3;
  static constexpr int kLongAgo = 1 << 20;

  // Another plan must be cheaper by this factor, so that equal ones do not take turns.
  static constexpr T kClearlyCheaper = T(0.99);

  // A state this share of the span from where the plan had it calls the plan into question.
  static constexpr T kSurprise = T(0.2);
  // A plan within this share of the span follows its reference.
  static constexpr T kClose = T(0.1);

  Guess<T>& best() { return guesses_[best_]; }
  Guess<T>& trial() { return guesses_[1 - best_]; }
  [[nodiscard]] bool searches() const { return d_.has_map() && d_.search_iterations > 0; }

  [[nodiscard]] bool spread() const { return d_.search_iterations < kIterationsPerStart; }

  // The starts are the present plan, bang-bang inputs from each corner of their bounds, constant
  // ones at each corner, a standstill, and the reference.
  static constexpr int kPresent = 0;
  [[nodiscard]] int corners() const { return p_.inputs > 1 ? 4 : 2; }
  [[nodiscard]] bool bang_bang() const { return start_ > kPresent && start_ <= corners(); }
  [[nodiscard]] int standstill() const { return 1 + 2 * corners(); }
  [[nodiscard]] int starts() const { return standstill() + 2; }

  QpStatus refine() {
    QpStatus status{};
    for (int k = 0; k < d_.sqp_iterations; ++k) {
      status = sqp_.iterate(best(), Effort::exact);
      if (status != QpStatus::solved || best().distance < kFine) break;
    }
    return status;
  }

  // Whether the state has left the plan, or the plan ends far from the reference. A poor model or
  // an unreachable target keeps that so, and is asked ever more rarely.
  bool in_doubt() {
    if (start_ < starts() || since_search_ < patience_) return false;
    bool doubt = !follows_reference(best(), p_.horizon - 1);
    for (int i = 0; i < p_.states; ++i) {
      doubt |= magnitude(parameters_[i] - best().nodes[i]) > kSurprise * d_.spans[i];
    }
    patience_ = doubt ? smaller(2 * patience_, kLongAgo) : first_patience();
    return doubt;
  }

  [[nodiscard]] int first_patience() const { return 1 + p_.horizon / 4; }

  void begin_search(Restart restart) {
    // In a search that is spread out, the steps' own iterations see to the best plan.
    leading_ = !spread();
    start_ = leading_ ? kPresent : kPresent + 1;
    if (restart != Restart::none) patience_ = first_patience();
    since_search_ = 0;
    spent_ = 0;
    from_standstill_ = restart == Restart::afresh;
  }

  void search() {
    const Effort effort = spread() ? Effort::brief : Effort::eased;

    for (int budget = d_.search_iterations; budget > 0 && start_ < starts(); --budget) {
      Guess<T>& guess = leading_ ? best() : trial();
      const bool fresh = spent_++ == 0 && start_ > kPresent;
      if (fresh) seed(guess);
      // Choosing among the bang-bang inputs is as much work as an iteration.
      const bool solved = (fresh && bang_bang()) || sqp_.iterate(guess, effort) == QpStatus::solved;
      const bool wins = solved && !leading_ && score(guess) < kClearlyCheaper * score(best());
      if (wins) best_ = 1 - best_;
      const int most = !spread() ? kIterationsPerStart : bang_bang() ? 1 : kBriefIterations;
      const bool converging =
          solved && guess.distance > kRough && spent_ < most && !(wins && spread());
      leading_ = converging && (leading_ || wins);
      if (converging) continue;
      spent_ = 0;
      if (++start_ == standstill() && from_standstill_) ++start_;
      if (solved && follows_reference(best(), 0)) start_ = starts();
    }
  }

  // Other minima lie far from the reference, so they cannot beat a plan that stays close to it.
  [[nodiscard]] bool follows_reference(const Guess<T>& guess, int first) const {
    sqp_.turn_targets(guess);
    bool weighted = false;
    for (int i = 0; i < p_.states; ++i) {
      if (p_.weights[(2 * p_.inputs + i) * (p_.signals() + 1)] == 0) continue;
      weighted = true;
      for (int k = first; k < p_.horizon; ++k) {
        const T error = guess.nodes[(k + 1) * p_.lifted + i] -
                        parameters_[p_.reference_at() + k * p_.states + i];
        if (!within(error, kClose * d_.spans[i])) return false;
      }
    }
    return weighted && p_.outputs == 0;
  }

  void seed(Guess<T>& guess) {
    guess.solver.reset();
    if (bang_bang()) {
      choose_bang_bang(guess);
    } else if (start_ < standstill()) {
      push(guess, start_ - 1 - corners(), p_.horizon);
    } else {
      sqp_.hold(guess);
    }
    if (start_ < standstill()) sqp_.suggest_saturated(guess);
    for (int k = 0; k < p_.horizon && start_ > standstill(); ++k) {
      copy(parameters_ + p_.reference_at() + k * p_.states, p_.states,
           guess.nodes + (k + 1) * p_.lifted);
    }
  }

  // Backing away to gain momentum is the usual move that no descent finds.
  void choose_bang_bang(Guess<T>& guess) {
    const auto try_choice = [&](int choice) {
      push(guess, start_ - 1, p_.horizon * (1 + choice) / kReversalParts);
    };
    int chosen = 0;
    T lowest = std::numeric_limits<T>::max();
    for (int choice = 0; choice < kReversals; ++choice) {
      try_choice(choice);
      const T cost = score(guess);
      if (cost < lowest) chosen = choice;
      lowest = smaller(lowest, cost);
    }
    if (chosen + 1 < kReversals) try_choice(chosen);
    guess.distance = 2 * kRough;
  }

  // Drives the inputs to a corner of their bounds, and to the opposite one from stage `reversal`
  // on. The nodes follow the response for as long as it stays within a span of the present state.
  void push(Guess<T>& guess, int corner, int reversal) {
    const int width = d_.embedding.inputs;
    sqp_.hold(guess);
    for (int i = 0; i < p_.inputs; ++i) {
      const T step = T((corner + (corner / 2) * i) % 2 == 0 ? 1 : -1) * d_.spans[p_.states + i];
      for (int k = 0; k < p_.horizon; ++k)
        guess.inputs[k * width + i] += k < reversal ? step : -step;
    }
    sqp_.anchor(guess);
    for (int k = 0; k < p_.horizon; ++k) {
      T* node = guess.nodes + k * p_.lifted;
      T* next = node + p_.lifted;
      predictor_.advance(node, guess.inputs + k * width, next, p_.lifted);
      bool near = true;
      for (int i = 0; i < p_.states; ++i) near &= within(next[i] - parameters_[i], d_.spans[i]);
      if (!near) copy(node, p_.lifted, next);
    }
  }

  // The cost along a guess, raised for the gaps that an unconverged one has between its stages.
  [[nodiscard]] T score(const Guess<T>& guess) const {
    sqp_.turn_targets(guess);
    const T total = cost_.of(guess.nodes, guess.inputs) * (1 + guess.distance);
    return is_finite(total) ? total : std::numeric_limits<T>::max();
  }

  const Design<T>& d_;
  const Problem<T>& p_;
  const Predictor<T, Target>& predictor_;
  const T* parameters_;
  Sqp<T, Target> sqp_;
  PlanCost<T, Target> cost_;
  Guess<T> guesses_[2];
  int best_ = 0;
  int age_ = 0;    // Periods since the guesses were shifted.
  int start_ = 0;  // The one that the search has got to.
  int spent_ = 0;  // Iterations on it.
  int since_search_ = 0;
  int patience_ = 0;      // Steps from one search until a doubt may start the next.
  bool leading_ = false;  // Whether that start is the best so far.
  bool from_standstill_ = false;
  int iterations_ = 0;
};

}  // namespace keedmd::runtime
