// Optimises the plan of a model that is not linear, by Gauss-Newton steps on its linearisation. One
// step a period, from the last plan, is the real-time iteration of Diehl, Bock and Schlöder (2005).
#pragma once

#include "arena.hpp"
#include "bounds.hpp"
#include "condenser.hpp"
#include "predictor.hpp"
#include "qp.hpp"
#include "riccati.hpp"

namespace keedmd::runtime {

template <class Target, class T>
QpStatus solve_with(QpSolver<T>& solver, const Qp<T>& qp, int max_iterations) {
  QpStatus status{};
  Target::run([&](auto) { status = solver.solve(qp, max_iterations); });
  return status;
}

/// A trajectory to linearise along, and what its iterations have learned.
template <class T>
struct Guess {
  Guess(const Design<T>& d, const Problem<T>& p, Arena<T>& arena)
      : nodes(arena.reals(d.elimination == Elimination::riccati ? p.horizon + 1 : 1, p.lifted)),
        inputs(arena.reals(p.horizon, d.embedding.inputs)),
        last_step(arena.reals(d.has_map() ? p.horizon + 1 : 0, p.states)),
        solver(p.rows(), arena) {}

  T* nodes;
  T* inputs;     ///< Controls and disturbances.
  T* last_step;  ///< Of the nodes' states, in spans and before damping.
  QpSolver<T> solver;
  T relaxation = 1;
  T distance = 0;  ///< The largest entry of `last_step`.
};

enum class Effort {
  exact,
  eased,  ///< Bounds on states and outputs give way more, since a poor guess will break them.
  brief,  ///< Likewise, and a plan within the inputs' bounds will do where the optimum is dear.
};

template <class T, class Target>
class Sqp {
 public:
  /// `parameters` is laid out as `Problem` says, and is read at each call.
  Sqp(const Design<T>& design, const Problem<T>& problem, const Predictor<T, Target>& predictor,
      const Bounds<T>& bounds, T* parameters, Arena<T>& arena)
      : d_(design),
        p_(problem),
        predictor_(predictor),
        bounds_(bounds),
        parameters_(parameters),
        rows_(problem.rows()),
        condenser_(dense() ? problem : Problem<T>{}, dense() ? 1 : 0, arena),
        riccati_(dense() ? Problem<T>{} : problem, design.couples_inputs, arena),
        condensed_{arena.reals(rows_, rows_), arena.reals(rows_), arena.reals(rows_)},
        sides_(arena.integers(problem.variables())),
        row_of_stage_zero_(arena.integers(problem.inputs)) {}

  void start() { riccati_.start(); }

  /// Moves a guess on by `steps` periods, with its last stage held.
  void shift(Guess<T>& guess, int steps) const {
    if (steps == 0) return;
    shift_rows(guess.inputs, p_.horizon, d_.embedding.inputs, steps);
    // A bilinear model's solver starts from its last working set as it is, and pins nothing, so
    // that `max_iterations` means the same for it as for a linear one.
    if (!d_.has_map()) return;
    shift_rows(guess.nodes, p_.horizon + 1, p_.lifted, steps);
    shift_rows(guess.last_step, p_.horizon + 1, p_.states, steps);
    guess.solver.move_rows([&](int row) {
      int stage = row;
      for (int b = 0; stage >= p_.stages_of(p_.bounded_signals[b]); ++b) {
        stage -= p_.stages_of(p_.bounded_signals[b]);
      }
      return stage >= steps ? row - steps : -1;
    });
  }

  /// Starts a guess afresh: the state stays where it is, and the inputs follow their reference.
  void hold(Guess<T>& guess) const {
    for (int k = 0; k < p_.horizon; ++k) {
      copy(parameters_ + p_.input_reference_at() + k * p_.inputs, p_.inputs,
           guess.inputs + k * d_.embedding.inputs);
    }
    for (int k = 0; k <= p_.horizon && d_.has_map(); ++k) {
      copy(parameters_, p_.lifted, guess.nodes + k * p_.lifted);
      fill(guess.last_step + k * p_.states, p_.states, T(0));
    }
    guess.relaxation = 1;
    guess.distance = 0;
  }

  /// Brings a guess into line with what is known: the present state, the queued inputs, the
  /// disturbances and the inputs' bounds.
  void anchor(Guess<T>& guess) const {
    const int m = p_.inputs;
    const int width = d_.embedding.inputs;
    copy(parameters_, p_.lifted, guess.nodes);
    for (int i = 0, row = 0; i < m; row += p_.moves(i++)) {
      const T* queued = parameters_ + p_.input_reference_at() + i;
      const T lower = bounds_.row_lower()[row];
      const T upper = bounds_.row_upper()[row];
      T* u = guess.inputs + i;
      for (int k = 0; k < p_.lag(i); ++k) u[k * width] = queued[k * m];
      for (int k = p_.lag(i); k < p_.horizon; ++k) u[k * width] = clip(u[k * width], lower, upper);
    }
    for (int k = 0; k < p_.horizon && width > m; ++k) {
      copy(parameters_ + p_.forecast_at() + k * p_.disturbances, p_.disturbances,
           guess.inputs + k * width + m);
    }
  }

  /// With `shortest_turn`, an angle's error is that on the circle: each stage's target is put on
  /// the turn nearest to where the guess is. A swing that backs away through the far side would
  /// otherwise be charged for more than half a turn, and hanging there would look cheaper.
  void turn_targets(const Guess<T>& guess) const {
    for (int i = 0; i < d_.embedding.measured && d_.shortest_turn && d_.has_map(); ++i) {
      for (int k = 0; k < p_.horizon && d_.wraps[i] != 0; ++k) {
        T& target = parameters_[p_.reference_at() + k * p_.states + i];
        const T error = target - guess.nodes[(k + 1) * p_.lifted + i];
        if (is_finite(error) && magnitude(error) > kTurn<T> / 2) target -= whole_turns(error);
      }
    }
  }

  /// Starts the working set with the inputs that the guess has at a bound.
  void suggest_saturated(Guess<T>& guess) const {
    for (int i = 0, row = 0; i < p_.inputs; ++i) {
      for (int k = p_.lag(i); k < p_.lag(i) + p_.moves(i); ++k, ++row) {
        const T u = guess.inputs[k * d_.embedding.inputs + i];
        if (u >= bounds_.row_upper()[row]) guess.solver.suggest(row, 1);
        if (u <= bounds_.row_lower()[row]) guess.solver.suggest(row, -1);
      }
    }
  }

  /// Solves the QP about a guess, and moves the guess towards its solution.
  QpStatus iterate(Guess<T>& guess, Effort effort) {
    anchor(guess);
    turn_targets(guess);
    QpStatus status = QpStatus::solved;
    bool exact = true;
    if (dense()) {
      status = condense(guess) ? solve_by_dual(guess.solver, effort) : QpStatus::numerical_failure;
    } else {
      linearize(guess);
      if (!d_.has_map() || !solve_by_pinning(guess.solver, effort, exact))
        status = solve_unpinned(guess.solver, effort);
    }
    if (status != QpStatus::solved) return status;
    if (!d_.has_map()) {
      write_inputs(p_, guess.solver.values(), d_.embedding.inputs, guess.inputs);
      guess.distance = 1;  // Unknown.
      return status;
    }
    bool finite = false;
    Target::run([&](auto) { finite = approach(guess); });
    if (!exact) guess.distance += kUnsettled;
    return finite ? status : QpStatus::numerical_failure;
  }

  /// For a map: the last QP's solution.
  [[nodiscard]] const Riccati<T>& solution() const { return riccati_; }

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
  // The least compliance of an eased bound.
  static constexpr T kEasedCompliance = T(1e-3);
  // Guesses at the saturated inputs. Two or three cost as much as the dual method.
  static constexpr int kPinningRounds = 3;
  // What a QP that was left unsolved adds to a guess's distance.
  static constexpr T kUnsettled = T(0.02);
  // Relaxation stops here, so that the guess keeps up with a plant that moves.
  static constexpr T kLeastRelaxation = T(0.1);

  [[nodiscard]] bool dense() const { return d_.elimination != Elimination::riccati; }
  [[nodiscard]] const T* offset() const { return parameters_ + p_.offset_at(); }

  [[nodiscard]] Qp<T> qp() const {
    return {p_.variables(),           condensed_.gram,     condensed_.softness,
            condensed_.unconstrained, bounds_.row_lower(), bounds_.row_upper()};
  }

  static void shift_rows(T* rows, int count, int width, int steps) {
    const int kept = larger(count - steps, 1);
    std::memmove(rows, rows + (count - kept) * width, sizeof(T) * kept * width);
    for (int k = kept; k < count; ++k) copy(rows + (k - 1) * width, width, rows + k * width);
  }

  // Each tangent is used as it is made, since a large model's would not all fit in the cache.
  bool condense(Guess<T>& guess) {
    const auto tangent_of = [&](int k) {
      return predictor_.linearize_lifted(guess.nodes, guess.inputs + k * d_.embedding.inputs,
                                         offset(), guess.nodes);
    };
    return condenser_.condense(tangent_of, false, parameters_, condensed_.unconstrained);
  }

  void linearize(Guess<T>& guess) {
    const Tangent<T> tangents = riccati_.tangents();
    predictor_.linearize(guess.nodes, guess.inputs, p_.horizon, offset(), tangents,
                         riccati_.height());
    for (int k = 0; k < p_.horizon && (p_.with_offset || p_.outputs > 0); ++k) {
      for (int i = 0; i < p_.offsets(); ++i)
        tangents.at(k * riccati_.height() + i, 0) += offset()[i];
      linearize_outputs(k, guess.nodes + (k + 1) * p_.lifted);
    }
  }

  bool factorize() {
    const Correction<T>& correction = predictor_.correction();
    bool convex = false;
    Target::template run<64>([&](auto bytes) {
      convex = riccati_.template factorize<lanes_in<T>(decltype(bytes)::value)>(
          parameters_, correction.learned ? correction.gain : nullptr);
    });
    return convex;
  }

  // The primal-dual active-set method (Hintermüller, Ito and Kunisch, 2002) on the inputs' bounds:
  // pin the inputs that were saturated last, and check the optimality conditions. From one step to
  // the next the guess is mostly right, and then no Gram matrix is needed. If it gives up, it
  // leaves the solver a working set to start from.
  bool solve_by_pinning(QpSolver<T>& solver, Effort effort, bool& exact) {
    const int rounds = smaller(effort == Effort::brief ? 1 : kPinningRounds, d_.max_iterations);
    for (int round = 0; round < rounds; ++round) {
      if (!pin_working_set(solver) || !factorize()) return false;
      ++iterations_;
      bool inside = true;
      Target::run([&](auto) {
        exact = revise_working_set(solver);
        riccati_.write_rows(condensed_.unconstrained);
        inside = all_finite(condensed_.unconstrained, rows_);
        for (int r = p_.variables(); r < rows_; ++r) {
          const T value = condensed_.unconstrained[r];
          inside &= value >= bounds_.row_lower()[r] && value <= bounds_.row_upper()[r];
        }
      });
      if (!inside) break;
      if (!exact && effort != Effort::brief) continue;
      solver.adopt(condensed_.unconstrained);
      return true;
    }
    exact = true;
    return false;
  }

  // False if it has other rows than inputs'.
  bool pin_working_set(const QpSolver<T>& solver) {
    riccati_.unpin_all();
    for (int a = 0; a < solver.active_count(); ++a) {
      const int row = solver.active_row(a);
      int i = 0;
      int move = row;
      for (; i < p_.inputs && move >= p_.moves(i); ++i) move -= p_.moves(i);
      const T bound = (solver.side(row) > 0 ? bounds_.row_upper() : bounds_.row_lower())[row];
      if (i == p_.inputs || !is_finite(bound)) return false;
      riccati_.pin(p_.lag(i) + move, i, bound);
    }
    return true;
  }

  // Simulates with the inputs clipped. Those that were clipped join the working set, and those that
  // pull away from their bound leave it. Returns whether it stays as it was.
  bool revise_working_set(QpSolver<T>& solver) {
    const int count = p_.variables();
    const T* lower = bounds_.row_lower();
    const T* upper = bounds_.row_upper();
    for (int i = 0, row = 0; i < p_.inputs; row += p_.moves(i++))
      row_of_stage_zero_[i] = row - p_.lag(i);
    for (int row = 0; row < count; ++row) sides_[row] = solver.side(row);
    bool same = true;
    const auto limit = [&](int k, int i, T u) {
      if (p_.is_queued(i, k) || p_.is_held(i, k)) return u;
      const int row = row_of_stage_zero_[i] + k;
      if (!(u < lower[row] || u > upper[row])) return u;
      same = false;
      sides_[row] = u > upper[row] ? 1 : -1;
      return clip(u, lower[row], upper[row]);
    };
    riccati_.simulate(limit, [&](int k, int i, T slope) {
      const int row = row_of_stage_zero_[i] + k;
      if (T(sides_[row]) * slope <= 0 || lower[row] == upper[row]) return;
      same = false;
      sides_[row] = 0;
    });
    if (same) return true;
    solver.reset();
    for (int row = 0; row < count; ++row) {
      if (sides_[row] != 0) solver.suggest(row, sides_[row]);
    }
    return false;
  }

  QpStatus solve_unpinned(QpSolver<T>& solver, Effort effort) {
    riccati_.unpin_all();
    if (!factorize()) return QpStatus::numerical_failure;
    Target::run([&](auto) {
      riccati_.simulate();
      riccati_.write_rows(condensed_.unconstrained);
    });
    const QpStatus status = solve_by_dual(solver, effort);
    if (status == QpStatus::solved && d_.has_map() && solver.active_count() > 0) {
      Target::run([&](auto bytes) {
        riccati_.template constrain<lanes_in<T>(decltype(bytes)::value)>(solver);
        riccati_.simulate();
      });
    }
    return status;
  }

  QpStatus solve_by_dual(QpSolver<T>& solver, Effort effort) {
    QpStatus status{};
    solver.refactor();
    if (!solver.solve_if_unconstrained(qp(), status)) {
      if (dense()) {
        condenser_.write_gram(condensed_.gram);
      } else {
        Target::template run<64>([&](auto bytes) {
          riccati_.template write_gram<lanes_in<T>(decltype(bytes)::value)>(condensed_.gram);
        });
      }
      set_softness(p_, condensed_, effort == Effort::exact ? T(0) : kEasedCompliance);
      status = solve_with<Target>(solver, qp(), d_.max_iterations);
    }
    iterations_ += solver.iterations();
    return status;
  }

  // By central differences, since the user's features come with no derivatives.
  void linearize_outputs(int k, T* node) {
    for (int i = 0; i < p_.outputs; ++i) {
      riccati_.output(k, i)[0] = 0;
      copy(p_.output_rows + i * p_.lifted, p_.lifted, riccati_.output(k, i) + 1);
    }
    if (d_.output_features == nullptr) return;
    const int count = d_.lifting.features();
    for (int probe = -1; probe < 2 * p_.states; ++probe) {
      const int j = larger(probe, 0) / 2;
      const T centre = node[j];
      const T nudge = probe < 0 ? T(0) : T(probe % 2 * 2 - 1) * kNudge<T> * d_.lifting.scale[j];
      node[j] += nudge;
      const T* features = predictor_.features(node);
      node[j] = centre;
      for (int i = 0; i < p_.outputs; ++i) {
        const T value = dot(d_.output_features + i * count, features, count);
        T* row = riccati_.output(k, i);
        if (probe >= 0) row[1 + j] += value / (2 * nudge);
        row[0] += probe < 0 ? value : -centre * value / (2 * nudge);
      }
    }
  }

  // Gauss-Newton overshoots where the error is large and the model curved, and then swings from one
  // iteration to the next. Aitken's relaxation (Irons and Tuck, 1969) damps that with no further
  // evaluation of the model. False if the solution is not finite.
  bool approach(Guess<T>& guess) const {
    T distance = 0;
    T along = 0;
    T before = 0;
    T now = 0;
    for (int i = 0; i < p_.states; ++i) {
      const T unit = 1 / d_.spans[i];
      const T* target = riccati_.state(1) + i;
      const int stride = riccati_.stride();
      const T* node = guess.nodes + p_.lifted + i;
      T* last = guess.last_step + p_.states + i;
      for (int k = 0; k < p_.horizon; ++k, target += stride, node += p_.lifted, last += p_.states) {
        const T step = (*target - *node) * unit;
        distance = larger(distance, magnitude(step));
        along += step * *last;
        before += *last * *last;
        now += step * step;
        *last = step;
      }
    }
    if (!is_finite(now)) return false;
    const T repeated = before > 0 ? clip(along / before, T(-1), T(0.5)) : T(0);
    guess.relaxation = clip(guess.relaxation / (1 - repeated), kLeastRelaxation, T(1));
    guess.distance = distance;
    const T share =
        guess.relaxation * distance > kTrustRadius ? kTrustRadius / distance : guess.relaxation;
    // Down the horizon, which is the long side.
    const auto blend = [&](const T* target, T* value, int width) {
      for (int k = 0; k < p_.horizon; ++k) {
        value[k * width] += share * (target[k * riccati_.stride()] - value[k * width]);
      }
    };
    for (int i = 0; i < p_.inputs; ++i)
      blend(riccati_.input(0) + i, guess.inputs + i, d_.embedding.inputs);
    for (int i = 0; i < p_.lifted; ++i)
      blend(riccati_.state(1) + i, guess.nodes + p_.lifted + i, p_.lifted);
    return true;
  }

  const Design<T>& d_;
  const Problem<T>& p_;
  const Predictor<T, Target>& predictor_;
  const Bounds<T>& bounds_;
  T* parameters_;
  int rows_;
  Condenser<T, Target> condenser_;
  Riccati<T> riccati_;
  Condensed<T> condensed_;
  int* sides_;
  int* row_of_stage_zero_;
  int iterations_ = 0;
};

}  // namespace keedmd::runtime
