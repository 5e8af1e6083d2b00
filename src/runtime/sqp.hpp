// Optimises a plan on the stagewise path, by Gauss-Newton steps on the model's linearisation. One
// step a period, from the last plan, is the real-time iteration of Diehl, Bock and Schlöder (2005).
// For a linear model it is exact.
#pragma once

#include "arena.hpp"
#include "bounds.hpp"
#include "predictor.hpp"
#include "restart.hpp"
#include "stages.hpp"
#include "stagewise_qp.hpp"

namespace keedmd::runtime {

/// A trajectory to linearise along, and what its iterations have learned.
template <class T>
struct Guess {
  Guess(const Design<T>& d, bool used, Arena<T>& arena)
      : memory(arena.reals(used ? d.problem.horizon + 2 : 0, d.stages().stride())),
        last_step(
            arena.reals(used && d.has_map() ? d.problem.horizon + 1 : 0, d.stages().stride())),
        solution(arena.reals(used ? d.problem.horizon + 1 : 0, d.stages().stride())),
        multipliers(arena.reals(used ? d.problem.rows() : 0)) {}

  T* memory;     ///< The points, from −1 on.
  T* last_step;  ///< Of the points' states, in spans and before damping.
  T* solution;   ///< The points of the last iteration's QP, from 0 on.
  T* multipliers;
  T relaxation = 1;
  T distance = 0;  ///< The largest entry of `last_step`.
};

enum class Effort {
  exact,
  eased,  ///< Bounds on states and outputs give way more, since a poor guess will break them.
  brief,  ///< Likewise, and one iteration's plan will do. It keeps the inputs' bounds.
};

template <class T, class Target>
class Sqp : Designed<T, Target> {
  using Designed<T, Target>::d_;
  using Designed<T, Target>::p_;

 public:
  /// `parameters` is laid out as `Problem` says, and is read at each call.
  Sqp(const Design<T>& design, const Predictor<T, Target>& predictor,
      const Bounds<T, Target>& bounds, T* parameters, Arena<T>& arena)
      : Designed<T, Target>(design),
        correction_(predictor.correction()),
        bounds_(bounds),
        parameters_(parameters),
        stages_(design, predictor, bounds, parameters, arena),
        solver_(p_.rows(), arena),
        units_(arena.reals(stride())),
        expected_(arena.reals(p_.parameters())) {}

  void reset() {
    stages_.reset();
    prepared_ = false;
    fill(units_, stride(), T(0));
    for (int i = 0; i < p_.states; ++i) units_[i] = 1 / d_.spans[i];
  }

  [[nodiscard]] int stride() const { return d_.stages().stride(); }
  [[nodiscard]] T* point(const Guess<T>& guess, int k) const {
    return guess.memory + (k + 1) * stride();
  }
  [[nodiscard]] T* input(const Guess<T>& guess, int k) const { return point(guess, k) + p_.lifted; }
  [[nodiscard]] const T* solution(const Guess<T>& guess, int k) const {
    return guess.solution + k * stride();
  }

  /// Moves a guess on by `steps` periods, with its last stage held.
  void shift(Guess<T>& guess, int steps) {
    if (steps == 0) return;
    prepared_ = false;
    wear(T(steps * kGaugesInHorizon) / T(p_.horizon));
    copy(input(guess, p_.horizon - 1), p_.inputs, input(guess, p_.horizon));
    shift_rows(point(guess, 0), p_.horizon + 1, stride(), steps);
    if (d_.has_map()) shift_rows(guess.last_step, p_.horizon + 1, stride(), steps);
    for (int b = 0, row = 0; b < p_.bounded; ++b) {
      const int stages = p_.stages_of(p_.bounded_signals[b]);
      shift_rows(guess.multipliers + row, stages, 1, steps);
      row += stages;
    }
  }

  /// Starts a guess afresh: the state stays where it is, and the inputs follow their reference.
  void hold(Guess<T>& guess) {
    prepared_ = false;
    wear(1);
    fill(guess.memory, (p_.horizon + 2) * stride(), T(0));
    for (int k = 0; k <= p_.horizon; ++k) {
      copy(parameters_, p_.lifted, point(guess, k));
      if (k < p_.horizon) copy(input_reference(k), p_.inputs, input(guess, k));
    }
    if (d_.has_map()) fill(guess.last_step, (p_.horizon + 1) * stride(), T(0));
    fill(guess.multipliers, p_.rows(), T(0));
    guess.relaxation = 1;
    guess.distance = 0;
  }

  /// Brings a guess into line with what is known: the present state, the last and the queued
  /// inputs, and the inputs' bounds. Returns how many stages from the first on that may have
  /// changed.
  int anchor(Guess<T>& guess) const {
    copy(parameters_, p_.lifted, point(guess, 0));
    copy(parameters_ + p_.lifted, p_.inputs, input(guess, -1));
    int changed = 1;
    for (int i = 0, row = 0; i < p_.inputs; row += p_.moves(i++)) {
      const T lower = bounds_.row_lower()[row];
      const T upper = bounds_.row_upper()[row];
      const int lag = p_.lag(i);
      const int held = lag + p_.moves(i);
      const int step = stride();
      T* u = input(guess, 0) + i;
      for (int k = 0; k < p_.horizon; ++k, u += step) {
        const T value = k < lag    ? input_reference(k)[i]
                        : k < held ? clip(*u, lower, upper)
                                   : u[-step];
        if (value != *u) changed = larger(changed, k + 1);
        *u = value;
      }
    }
    return changed;
  }

  /// With `shortest_turn`, an angle's error is that on the circle: each stage's target is put on
  /// the turn nearest to where the guess is. A swing that backs away through the far side would
  /// otherwise be charged for more than half a turn, and hanging there would look cheaper.
  void turn_targets(const Guess<T>& guess) const {
    for (int i = 0; i < d_.embedding.measured && d_.shortest_turn && d_.has_map(); ++i) {
      for (int k = 0; k < p_.horizon && d_.wraps[i] != 0; ++k) {
        T& target = parameters_[p_.reference_at() + k * p_.states + i];
        const T error = target - point(guess, k + 1)[i];
        if (is_finite(error) && magnitude(error) > kTurn<T> / 2) target -= whole_turns(error);
      }
    }
  }

  /// Solves the QP about a guess and keeps its factors and working set, but leaves the guess's
  /// points. The next iteration, if it is on this guess, then redoes only what has changed.
  void prepare(Guess<T>& guess) {
    solve(guess, Effort::exact);
    iterations_ = 0;
    copy(parameters_, p_.parameters(), expected_);
    revision_ = correction_.revision;
    prepared_ = true;
  }

  /// Solves the QP about a guess, and moves the guess towards its solution.
  QpStatus iterate(Guess<T>& guess, Effort effort) {
    const QpStatus status = solve(guess, effort);
    const bool rough = effort == Effort::brief && status == QpStatus::iteration_limit;
    if (status != QpStatus::solved && !rough) return status;
    bool finite = false;
    Target::template run<64>([&](auto bytes) {
      stages_.write_solution(guess.solution);
      finite = approach<lanes_in<T>(decltype(bytes)::value)>(guess);
    });
    if (finite) wear(guess.distance / kGaugeDistance);
    if (rough) guess.distance += kUnsettled;
    return finite ? QpStatus::solved : QpStatus::numerical_failure;
  }

  /// The modules, for a caller that spoils what was prepared.
  Stages<T, Target>& stages() {
    prepared_ = false;
    return stages_;
  }

  /// The solver's iterations since the last call.
  int take_iterations() {
    const int count = iterations_;
    iterations_ = 0;
    return count;
  }

 private:
  // No node moves by more than this share of the logs' span in one iteration, since the tangent
  // says little about the model further off.
  static constexpr T kTrustRadius = T(0.25);
  // What a QP that was left unsolved adds to a guess's distance.
  static constexpr T kUnsettled = T(0.02);
  // Relaxation stops here, so that the guess keeps up with a plant that moves.
  static constexpr T kLeastRelaxation = T(0.1);

  // The scale of the soft bounds' weights follows the tangents, at the price of two factorisations.
  // It need not be exact, so it is found this often in a horizon's time, and whenever the plan has
  // moved by this share of the logs' span.
  static constexpr int kGaugesInHorizon = 2;
  static constexpr T kGaugeDistance = T(0.1);

  void wear(T share) {
    if (!d_.is_linear()) wear_ = smaller(wear_ + share, T(1));
  }

  [[nodiscard]] const T* input_reference(int k) const {
    return parameters_ + p_.input_reference_at() + k * p_.inputs;
  }

  QpStatus solve(Guess<T>& guess, Effort effort) {
    int changed = anchor(guess);
    if (!prepared_ || (d_.has_map() && revision_ != correction_.revision)) changed = p_.horizon;
    for (int j = changed * p_.disturbances; j < p_.horizon * p_.disturbances; ++j) {
      if (expected_[p_.forecast_at() + j] != parameters_[p_.forecast_at() + j])
        changed = j / p_.disturbances + 1;
    }
    turn_targets(guess);
    const bool as_expected = changed == 1 && prepared_ &&
                             std::memcmp(expected_ + p_.lifted, parameters_ + p_.lifted,
                                         sizeof(T) * (p_.parameters() - p_.lifted)) == 0;
    prepared_ = false;
    if (wear_ >= 1 && effort != Effort::brief) {
      stages_.doubt_gauge();
      wear_ = 0;
    }
    stages_.linearize(point(guess, 0), changed);
    const int limit = effort == Effort::brief ? 1 : d_.max_iterations;
    stages_.pose(point(guess, 0), effort == Effort::exact ? Firmness::given : Firmness::eased,
                 as_expected);
    const QpStatus status = solver_.solve(stages_, guess.multipliers, limit);
    iterations_ += solver_.iterations();
    const bool failed = status == QpStatus::infeasible || status == QpStatus::numerical_failure;
    if (!failed || effort != Effort::exact || !stages_.can_yield()) return status;
    // Firm soft bounds that are far out of reach can pull harder than the precision lets the hard
    // ones hold. A plan that gives them less weight is better than none.
    stages_.pose(point(guess, 0), Firmness::yielding, false);
    const QpStatus second = solver_.solve(stages_, guess.multipliers, limit - solver_.iterations());
    iterations_ += solver_.iterations();
    return second == QpStatus::iteration_limit ? status : second;
  }

  // Gauss-Newton overshoots where the error is large and the model curved, and then swings from one
  // iteration to the next. Aitken's relaxation (Irons and Tuck, 1969) damps that with no further
  // evaluation of the model. False if the solution is not finite.
  template <int Lanes>
  bool approach(Guess<T>& guess) const {
    using V = typename Pack<T, Lanes>::Type;
    const int width = stride();
    const int count = (p_.horizon + 1) * width;
    T* const points = point(guess, 0);
    const T* const solved = guess.solution;
    if (!d_.has_map()) {
      guess.distance = d_.is_linear() ? 0 : 1;  // A bilinear model's is unknown.
      if (!all_finite(solved, count)) return false;
      copy(solved, count, points);
      return true;
    }
    V along{};
    V before{};
    V now{};
    T* const last_step = guess.last_step;
    for (int at = width; at < count; at += width) {
      for (int j = 0; j < d_.stages().width(); j += Lanes) {
        const V step = (lanes_at<Lanes>(solved + at + j) - lanes_at<Lanes>(points + at + j)) *
                       lanes_at<Lanes>(units_ + j);
        const V last = lanes_at<Lanes>(last_step + at + j);
        along += step * last;
        before += last * last;
        now += step * step;
        lanes_at<Lanes>(last_step + at + j) = step;
      }
    }
    if (!is_finite(sum_of_lanes<Lanes, T>(now))) return false;
    Bits<T> furthest = 0;
    for (int j = width; j < count; ++j) furthest = larger(furthest, magnitude_bits(last_step[j]));
    guess.distance = from_bits<T>(furthest);
    const T last_size = sum_of_lanes<Lanes, T>(before);
    const T repeated =
        last_size > 0 ? clip(sum_of_lanes<Lanes, T>(along) / last_size, T(-1), T(0.5)) : T(0);
    guess.relaxation = clip(guess.relaxation / (1 - repeated), kLeastRelaxation, T(1));
    const T share = guess.relaxation * guess.distance > kTrustRadius ? kTrustRadius / guess.distance
                                                                     : guess.relaxation;
    for (int j = 0; j < count; j += Lanes)
      lanes_at<Lanes>(points + j) +=
          share * (lanes_at<Lanes>(solved + j) - lanes_at<Lanes>(points + j));
    return true;
  }

  const Correction<T, Target>& correction_;
  const Bounds<T, Target>& bounds_;
  T* parameters_;
  Stages<T, Target> stages_;
  StagewiseQp<T, Target> solver_;
  T* units_;               // One over each state's span, and zero for the rest of a point.
  T* expected_;            // The parameters that were prepared for,
  unsigned revision_ = 0;  // and the correction.
  bool prepared_ = false;
  T wear_ = 0;  // Of the gauge, which is due at one.
  int iterations_ = 0;
};

}  // namespace keedmd::runtime
