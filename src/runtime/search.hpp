// Looks for a cheaper minimum of a nonlinear problem, by iterating from other starting plans.
#pragma once

#include <limits>

#include "arena.hpp"
#include "bounds.hpp"
#include "predictor.hpp"
#include "restart.hpp"
#include "sqp.hpp"

namespace keedmd::runtime {

/// Keeps the best guess and a trial, which takes over if it ends cheaper. A step spends at most
/// `search_iterations` on it, and the next goes on from there.
template <class T, class Target>
class Search : Designed<T, Target> {
  using Designed<T, Target>::d_;
  using Designed<T, Target>::p_;

 public:
  Search(const Design<T>& design, const Predictor<T, Target>& predictor,
         const Bounds<T, Target>& bounds, Sqp<T, Target>& sqp, const T* parameters, Arena<T>& arena)
      : Designed<T, Target>(design),
        predictor_(predictor),
        bounds_(bounds),
        sqp_(sqp),
        parameters_(parameters),
        guesses_{{design, true, arena}, {design, d_.searches(), arena}},
        values_(arena.reals(d_.searches() ? p_.horizon : 0)) {}

  void reset() {
    start_ = starts();
    since_search_ = 0;
    patience_ = first_patience();
  }

  Guess<T>& best() { return guesses_[best_]; }
  [[nodiscard]] const Guess<T>& best() const { return guesses_[best_]; }
  [[nodiscard]] bool running() const { return d_.searches() && start_ < starts(); }

  void tick() { since_search_ = smaller(since_search_ + 1, kLongAgo); }

  void shift(int steps) {
    sqp_.shift(best(), steps);
    if (running() && spent_ > 0 && !leading_) sqp_.shift(trial(), steps);
  }

  /// Whether the state has left the plan, or the plan ends far from the reference. A poor model or
  /// an unreachable target keeps that so, and is asked ever more rarely.
  bool in_doubt() {
    if (running() || since_search_ < patience_) return false;
    bool doubt = !follows_reference(best(), p_.horizon - 1);
    for (int i = 0; i < p_.states; ++i) {
      doubt |= magnitude(parameters_[i] - sqp_.point(best(), 0)[i]) > kSurprise * d_.spans[i];
    }
    patience_ = doubt ? smaller(2 * patience_, kLongAgo) : first_patience();
    return doubt;
  }

  /// Whether the last solution ends far from the reference, and never comes much nearer than the
  /// state is now. Descent leads nowhere then, which is the sign of a poor minimum. It is asked as
  /// rarely.
  bool is_needed(Restart restart) {
    if (restart == Restart::none && (running() || since_search_ < patience_)) return false;
    const T* const target = parameters_ + p_.reference_at() + (p_.horizon - 1) * p_.states;
    bool far = p_.weighs_outputs();
    for (int i = 0; i < p_.states; ++i)
      far |= state_weight(i) != 0 &&
             !within(sqp_.solution(best(), p_.horizon)[i] - target[i], kClose * d_.spans[i]);
    const T now = far ? squared_error(parameters_, target) : T(0);
    bool stuck = far;
    for (int k = p_.horizon; k > 0 && stuck; --k)
      stuck = squared_error(sqp_.solution(best(), k), target) >= kHeadway * kHeadway * now;
    patience_ =
        stuck && restart == Restart::none ? smaller(2 * patience_, kLongAgo) : first_patience();
    if (!stuck && restart != Restart::none) since_search_ = kLongAgo;
    return stuck;
  }

  /// After a jump the last plan's tangent may be no guide: a vehicle at rest cannot move sideways.
  /// Brief iterations find a better one, and most of the working set with it.
  void warm_up() {
    start_ = starts();
    fill(best().multipliers, p_.rows(), T(0));  // So that `prepare` cannot change the outcome.
    for (int k = 0; k < smaller(d_.search_iterations, kWarmUpIterations); ++k) {
      if (sqp_.iterate(best(), Effort::brief) != QpStatus::solved || best().distance < kClose)
        break;
    }
  }

  /// Whether the best plan still moves far in an iteration. After a jump, the input that it gives
  /// then can commit the plant to a poor minimum.
  [[nodiscard]] bool is_unsettled() const { return best().distance > kClose; }

  void begin(Restart restart) {
    // In a search that spans steps, the steps' own iterations see to the best plan.
    leading_ = !spans_steps();
    start_ = leading_ ? kPresent : kPresent + 1;
    if (restart != Restart::none) patience_ = first_patience();
    since_search_ = 0;
    spent_ = 0;
    from_standstill_ = restart == Restart::afresh;
  }

  /// Does one step's share. Returns whether a trial has taken over.
  bool advance() {
    bool replaced = false;
    const Effort effort = spans_steps() ? Effort::brief : Effort::eased;
    for (int budget = d_.search_iterations; budget > 0 && running(); --budget) {
      Guess<T>& guess = leading_ ? best() : trial();
      const bool fresh = spent_++ == 0 && start_ > kPresent;
      if (fresh) seed(guess);
      // Choosing among the bang-bang inputs is as much work as an iteration.
      const bool solved = (fresh && bang_bang()) || sqp_.iterate(guess, effort) == QpStatus::solved;
      const bool wins = solved && !leading_ && score(guess) < kClearlyCheaper * score(best());
      if (wins) best_ = 1 - best_;
      replaced |= wins;
      const int most = !spans_steps() ? kIterationsPerStart : bang_bang() ? 1 : kBriefIterations;
      const bool converging =
          solved && guess.distance > kRough && spent_ < most && !(wins && spans_steps());
      leading_ = converging && (leading_ || wins);
      if (converging) continue;
      spent_ = 0;
      if (++start_ == standstill() && from_standstill_) ++start_;
      if (solved && follows_reference(best(), 0)) start_ = starts();
    }
    return replaced;
  }

 private:
  // A guess can be compared with another once no node would move by this share of the logs' span.
  static constexpr T kRough = T(0.01);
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
  // A plan makes headway if it leaves no more than this share of the error.
  static constexpr T kHeadway = T(0.5);
  // Breaking a bound by a hundredth of the span counts as much as doubling the cost.
  static constexpr T kViolationPrice = 100;

  Guess<T>& trial() { return guesses_[1 - best_]; }
  [[nodiscard]] bool spans_steps() const { return d_.search_iterations < kIterationsPerStart; }
  [[nodiscard]] int first_patience() const { return 1 + p_.horizon / 4; }
  [[nodiscard]] T state_weight(int i) const {
    return p_.weights[(p_.state_at() + i) * (p_.signals() + 1)];
  }

  [[nodiscard]] T squared_error(const T* x, const T* target) const {
    T sum = 0;
    for (int i = 0; i < p_.states; ++i) {
      T error = x[i] - target[i];
      if (d_.shortest_turn && d_.wraps[i] != 0) error -= whole_turns(error);
      sum += state_weight(i) * error * error;
    }
    return sum;
  }

  // The starts are the present plan, bang-bang inputs from each corner of their bounds, constant
  // ones at each corner, a standstill, and the reference.
  static constexpr int kPresent = 0;
  [[nodiscard]] int corners() const { return p_.inputs > 1 ? 4 : 2; }
  [[nodiscard]] bool bang_bang() const { return start_ > kPresent && start_ <= corners(); }
  [[nodiscard]] int standstill() const { return 1 + 2 * corners(); }
  [[nodiscard]] int starts() const { return standstill() + 2; }

  // Other minima lie far from the reference, so they cannot beat a plan that stays close to it.
  [[nodiscard]] bool follows_reference(const Guess<T>& guess, int first) const {
    sqp_.turn_targets(guess);
    bool weighted = false;
    for (int i = 0; i < p_.states; ++i) {
      if (state_weight(i) == 0) continue;
      weighted = true;
      for (int k = first; k < p_.horizon; ++k) {
        const T error =
            sqp_.point(guess, k + 1)[i] - parameters_[p_.reference_at() + k * p_.states + i];
        if (!within(error, kClose * d_.spans[i])) return false;
      }
    }
    return weighted && !p_.weighs_outputs();
  }

  void seed(Guess<T>& guess) {
    if (bang_bang()) {
      choose_bang_bang(guess);
    } else if (start_ < standstill()) {
      push(guess, start_ - 1 - corners(), p_.horizon);
    } else {
      sqp_.hold(guess);
    }
    if (start_ < standstill()) hint_at_saturation(guess);
    for (int k = 0; k < p_.horizon && start_ > standstill(); ++k) {
      copy(parameters_ + p_.reference_at() + k * p_.states, p_.states, sqp_.point(guess, k + 1));
    }
  }

  // Backing away to gain momentum is the usual move that no descent finds.
  void choose_bang_bang(Guess<T>& guess) {
    int chosen = 0;
    T lowest = std::numeric_limits<T>::max();
    // The last round makes the chosen one again.
    for (int round = 0; round < kReversals + (chosen + 1 < kReversals ? 1 : 0); ++round) {
      push(guess, start_ - 1,
           p_.horizon * (1 + (round < kReversals ? round : chosen)) / kReversalParts);
      const T cost = round < kReversals ? score(guess) : lowest;
      if (cost < lowest) chosen = round;
      lowest = smaller(lowest, cost);
    }
    guess.distance = 2 * kRough;
  }

  // Drives the inputs to a corner of their bounds, and to the opposite one from stage `reversal`
  // on. The nodes follow the response for as long as it stays within a span of the present state.
  void push(Guess<T>& guess, int corner, int reversal) {
    sqp_.hold(guess);
    for (int i = 0; i < p_.inputs; ++i) {
      const T step = T((corner + (corner / 2) * i) % 2 == 0 ? 1 : -1) * d_.span_of(i);
      for (int k = 0; k < p_.horizon; ++k) sqp_.input(guess, k)[i] += k < reversal ? step : -step;
    }
    sqp_.anchor(guess);
    for (int k = 0; k < p_.horizon; ++k) {
      const T* node = sqp_.point(guess, k);
      T* next = sqp_.point(guess, k + 1);
      predictor_.advance(node, sqp_.stages().dynamics().acting(sqp_.point(guess, 0), k), next,
                         p_.lifted);
      bool near = true;
      for (int i = 0; i < p_.states; ++i) near &= within(next[i] - parameters_[i], d_.spans[i]);
      if (!near) copy(node, p_.lifted, next);
    }
  }

  // Starts the working set with the inputs that the guess has at a bound.
  void hint_at_saturation(Guess<T>& guess) const {
    constexpr T kHint = StagewiseQp<T, Target>::kHint;
    for (int i = 0, row = 0; i < p_.inputs; ++i) {
      for (int k = p_.lag(i); k < p_.lag(i) + p_.moves(i); ++k, ++row) {
        const T u = sqp_.input(guess, k)[i];
        guess.multipliers[row] = u >= bounds_.row_upper()[row]   ? kHint
                                 : u <= bounds_.row_lower()[row] ? -kHint
                                                                 : T(0);
      }
    }
  }

  // The cost along a guess, raised for the worst breach of a bound on a state or an output, and for
  // the gaps that an unconverged guess has between its stages.
  [[nodiscard]] T score(const Guess<T>& guess) {
    sqp_.turn_targets(guess);
    copy(parameters_ + p_.lifted, p_.inputs, sqp_.input(guess, -1));
    const T cost = sqp_.stages().cost_at(sqp_.point(guess, 0));
    T violation = 0;
    for (int b = p_.inputs; b < p_.bounded; ++b) {
      const int signal = p_.bounded_signals[b];
      if (signal < p_.state_at()) continue;
      sqp_.stages().signals().read(signal, 0, p_.horizon, sqp_.point(guess, 0), values_);
      for (int k = 0; k < p_.horizon; ++k) {
        const T value = d_.origin[signal] + values_[k];
        violation =
            larger(violation, magnitude(value - bounds_.limit(signal, value)) / d_.span_of(signal));
      }
    }
    const T total = cost * (1 + kViolationPrice * violation) * (1 + guess.distance);
    return is_finite(total) ? total : std::numeric_limits<T>::max();
  }

  const Predictor<T, Target>& predictor_;
  const Bounds<T, Target>& bounds_;
  Sqp<T, Target>& sqp_;
  const T* parameters_;
  Guess<T> guesses_[2];
  T* values_;
  int best_ = 0;
  int start_ = 0;  // The one that the search has got to.
  int spent_ = 0;  // Iterations on it.
  int since_search_ = 0;
  int patience_ = 0;      // Steps from one search until a doubt may start the next.
  bool leading_ = false;  // Whether that start is the best so far.
  bool from_standstill_ = false;
};

}  // namespace keedmd::runtime
