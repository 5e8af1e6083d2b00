// The QP solver of the stagewise path. An iteration is one solve of the system in penalized.hpp.
#pragma once

#include <cmath>
#include <limits>

#include "arena.hpp"
#include "blocks.hpp"
#include "interior_point.hpp"
#include "penalized.hpp"
#include "qp_status.hpp"

namespace keedmd::runtime {

/// From one step to the next the active bounds are mostly the same. So the primal-dual active-set
/// method (Hintermüller, Ito and Kunisch, 2002) comes first: it holds the working set by stiff
/// penalties, and swaps all rows that break the optimality conditions at once. It may cycle. If it
/// makes no headway, an interior-point method finds the working set, in a number of iterations that
/// hardly depends on the problem. The method of multipliers (Hestenes, 1969) then removes what the
/// penalties of hard rows give way.
template <class T, class Target>
class StagewiseQp {
 public:
  /// A multiplier that only puts its row into the working set.
  static constexpr T kHint = T(1e-30);

  StagewiseQp(int rows, Arena<T>& arena)
      : interior_(rows, arena),
        weights_(arena.reals(rows)),
        pulls_(arena.reals(rows)),
        values_(arena.reals(rows)),
        faults_(arena.reals(rows + 2)) {}

  /// `multipliers` are positive at an upper bound, negative at a lower one, and otherwise zero.
  /// They hold the working set to start from, and get the last one. The system's last response is
  /// the solution.
  template <class System>
  QpStatus solve(System& system, T* multipliers, int max_iterations) {
    iterations_ = 0;
    limit_ = max_iterations;
    QpStatus status = swap_rows(system, multipliers, kRounds, kUnknown);
    if (status == QpStatus::iteration_limit && iterations_ < limit_) {
      status = follow_central_path(system, multipliers);
    }
    if (status != QpStatus::solved && status != QpStatus::iteration_limit) {
      fill(multipliers, system.rows().count, T(0));
    }
    return status;
  }

  [[nodiscard]] int iterations() const { return iterations_; }

 private:
  static constexpr bool kSingle = sizeof(T) < sizeof(double);
  static constexpr T kEpsilon = std::numeric_limits<T>::epsilon();
  // In a row's spans: the breach of a bound and the rounding that are aimed at, and the most of
  // either that is let pass.
  static constexpr T kTolerance = T(kSingle ? 1e-4 : 1e-8);
  static constexpr T kAccuracy = T(kSingle ? 1e-3 : 3e-8);
  static constexpr T kAcceptable = T(kSingle ? 1e-3 : 1e-6);
  static constexpr T kLastResort = T(kSingle ? 2e-3 : 1e-4);
  // A breach so large took multipliers beyond any that the precision could resolve.
  static constexpr T kHopeless = T(kSingle ? 2e-2 : 1e-3);
  static constexpr T kUnknown = std::numeric_limits<T>::max();
  // A swap costs a fraction of an interior-point iteration, of which a solve takes about ten.
  static constexpr int kRounds = 7;
  static constexpr int kPolishingRounds = 2;
  // Up to this many rows to swap are the ends of a few arcs, and may rise before they fall.
  static constexpr int kFewRows = 6;
  // The interior point's working set is tried once its error has fallen by this factor, and it has
  // all but stopped changing.
  static constexpr int kFewChanges = 2;
  static constexpr int kTries = kSingle ? 2 : 3;
  static constexpr T kProgress = T(kSingle ? 1e-3 : 1e-4);

  // What a response says of the working set. Sizes are in spans.
  struct Findings {
    int swaps = 0;
    T breach = 0;  // Of a hard row in the working set.
    T doubt = 0;   // How far a row may be off, if rounding hides the sign of its multiplier.
    T step = 0;
    bool any_active = false;
  };

  // Gives `iteration_limit` too when it makes no headway. `last_breach` is that of the solution
  // which the multipliers come from, if it was one of this problem.
  template <class System>
  QpStatus swap_rows(System& system, T* multipliers, int rounds, T last_breach) {
    const Rows<T> rows = system.rows();
    int last_swaps = rows.count + 1;
    while (iterations_ < limit_) {
      // Clipping turns a first guess into ramps and saturations, which swaps would take long to
      // find.
      const bool clipped = iterations_++ == 0 || rows.simple;
      if (!system.gauge(multipliers)) return QpStatus::numerical_failure;
      Target::template run<64>([&](auto) { write_penalties(rows, multipliers, weights_, pulls_); });
      if (!system.respond(weights_, pulls_, clipped, values_)) return QpStatus::numerical_failure;
      Findings found;
      Target::template run<64>([&](auto) {
        found = examine(rows, multipliers, weights_, pulls_, values_, faults_ + 1);
        if (found.swaps > 0) swap(rows.count, rows.simple, faults_ + 1, multipliers);
        if (found.swaps == 0 && found.any_active)
          take_multipliers(rows.count, weights_, pulls_, values_, multipliers);
      });
      if (!is_finite(found.step)) return QpStatus::numerical_failure;
      // Multipliers that grow without mending a breach are how a contradiction shows.
      const bool unmended = 2 * found.breach > last_breach;
      if (unmended && last_breach > kHopeless) return QpStatus::infeasible;
      if (found.swaps > 0) {
        const bool headway = rows.simple || found.swaps < last_swaps || found.swaps <= kFewRows;
        if (--rounds == 0 || !headway) break;
        last_swaps = found.swaps;
        last_breach = kUnknown;
        continue;
      }
      const T rounding =
          larger(found.doubt, found.any_active ? kEpsilon * rows.magnification * found.step : T(0));
      if (found.breach <= kTolerance && rounding <= kAccuracy) return QpStatus::solved;
      const bool stalled = unmended && found.breach > rounding;
      if ((stalled || iterations_ == limit_) && larger(found.breach, rounding) <= kAcceptable)
        return QpStatus::solved;
      if (stalled) return QpStatus::infeasible;
      last_breach = found.breach;
      if (iterations_ < limit_) system.recentre();
    }
    return QpStatus::iteration_limit;
  }

  template <class System>
  QpStatus follow_central_path(System& system, T* multipliers) {
    if (!system.gauge(nullptr)) return QpStatus::numerical_failure;
    const Rows<T> rows = system.rows();
    interior_.start(rows, multipliers);
    T next_try = kProgress;
    T least_error = 1;
    for (int tries = 0; iterations_ < limit_;) {
      ++iterations_;
      Target::template run<64>([&](auto) { interior_.predict(rows, weights_, pulls_); });
      if (!system.respond(weights_, pulls_, false, values_)) return QpStatus::numerical_failure;
      // Where rounding keeps the working set from settling, this step's end is as good a solution.
      if (tries == kTries)
        return largest_breach(rows) <= kLastResort ? QpStatus::solved : QpStatus::infeasible;
      Target::template run<64>([&](auto) { interior_.correct(rows, values_, weights_, pulls_); });
      if (!system.respond(weights_, pulls_, false, values_)) return QpStatus::numerical_failure;
      int changes = 0;
      T error = 0;
      Target::template run<64>([&](auto) {
        changes = interior_.advance(rows, values_, weights_, pulls_, multipliers);
        error = interior_.error(rows);
      });
      // An error that has been small and grows again is all rounding.
      least_error = smaller(least_error, error);
      if (!is_finite(error) || (least_error < kProgress && kProgress * error > least_error))
        return given_way(rows, multipliers) < kUnknown ? QpStatus::infeasible
                                                       : QpStatus::numerical_failure;
      const bool ready =
          error <= next_try && (changes <= kFewChanges || error <= next_try * kProgress);
      // Rounding is in proportion to the step, and the penalties grow as the error falls.
      if (ready || kSingle) system.recentre();
      if (!ready) continue;
      const QpStatus status =
          swap_rows(system, multipliers, tries++ == 0 ? kPolishingRounds : kRounds,
                    given_way(rows, multipliers));
      if (status != QpStatus::iteration_limit) return status;
      next_try = error * std::sqrt(kProgress);
    }
    return QpStatus::iteration_limit;
  }

  [[nodiscard]] T largest_breach(const Rows<T>& rows) const {
    Bits<T> breach = 0;
    for (int i = 0; i < rows.count; ++i) {
      const T excess = values_[i] - clip(values_[i], rows.lower[i], rows.upper[i]);
      breach = larger(breach, magnitude_bits(rows.hard[i] * excess * rows.unit[i]));
    }
    return is_finite(from_bits<T>(breach)) ? from_bits<T>(breach) : kUnknown;
  }

  static void write_penalties(const Rows<T>& rows, T* __restrict multipliers, T* __restrict weights,
                              T* __restrict pulls) {
    for (int i = 0; i < rows.count; ++i) {
      const T lower = rows.lower[i];
      const T upper = rows.upper[i];
      const T stiffness = rows.stiffness[i];
      const T bound = multipliers[i] > 0 ? upper : lower;
      const T multiplier = magnitude(bound) < Rows<T>::kNone ? multipliers[i] : T(0);
      const T weight = multiplier != 0 ? stiffness : T(0);
      multipliers[i] = multiplier;
      weights[i] = weight;
      pulls[i] = rows.hard[i] * multiplier - weight * bound;
    }
  }

  // A row's fault is its excess over a bound, with its sign; in the working set, how hard it pulls
  // away from its bound.
  static Findings examine(const Rows<T>& rows, const T* multipliers, const T* weights,
                          const T* pulls, const T* values, T* __restrict faults) {
    Bits<T> swaps = 0;
    Bits<T> active = 0;
    Bits<T> breach = 0;
    Bits<T> doubt = 0;
    Bits<T> step = 0;
    const Rows<T> r = rows;
    for (int i = 0; i < r.count; ++i) {
      const T lower = r.lower[i];
      const T upper = r.upper[i];
      const T value = values[i];
      const T old = multipliers[i];
      const T unit = r.unit[i];
      const T force = weights[i] * value + pulls[i];
      const T away = old > 0 ? -force : force;
      const T rounding = 4 * kEpsilon * magnitude(pulls[i]);
      const bool leaves = (away > rounding) & (lower < upper);
      const T unsure = rounding * r.variance[i] * unit;
      doubt = larger(doubt, magnitude_bits(away > -rounding ? unsure : T(0)));
      const T excess = (value - clip(value, lower, upper)) * unit;
      const T fault =
          old != 0 ? (leaves ? away : T(0)) : (magnitude(excess) > kTolerance ? excess : T(0));
      faults[i] = fault;
      swaps += fault != 0 ? 1 : 0;
      active += old != 0 ? 1 : 0;
      const T missed = r.hard[i] * (value - (old > 0 ? upper : lower)) * unit;
      breach = larger(breach, magnitude_bits(old != 0 ? missed : T(0)));
      step = larger(step, magnitude_bits(value * unit));
    }
    return {static_cast<int>(swaps), from_bits<T>(breach), from_bits<T>(doubt), from_bits<T>(step),
            active > 0};
  }

  // All rows beyond a bound join. Unless `all` may, only the worst of neighbours that pull away
  // leaves, since one row too many makes a whole arc pull. The rest keep their multipliers, for a
  // wrong set's are absurd.
  static void swap(int count, bool all, T* faults, T* multipliers) {
    for (int i = 0; i < count; ++i) {
      const T fault = faults[i];
      const bool joins = (multipliers[i] == 0) & (fault != 0);
      multipliers[i] = joins ? (fault > 0 ? kHint : -kHint) : multipliers[i];
      faults[i] = joins ? T(0) : fault;
    }
    faults[-1] = faults[count] = 0;
    for (int i = 0; i < count; ++i) {
      const bool leaves =
          (faults[i] > 0) & (all | ((faults[i] >= faults[i - 1]) & (faults[i] >= faults[i + 1])));
      multipliers[i] = leaves ? T(0) : multipliers[i];
    }
  }

  // The largest breach of a hard row whose penalty alone bears its multiplier.
  static T given_way(const Rows<T>& rows, const T* multipliers) {
    T breach = 0;
    for (int i = 0; i < rows.count; ++i)
      breach = larger(breach,
                      rows.hard[i] * magnitude(multipliers[i]) * rows.unit[i] / rows.stiffness[i]);
    return breach > kHopeless ? breach : kUnknown;
  }

  static void take_multipliers(int count, const T* weights, const T* pulls, const T* values,
                               T* __restrict multipliers) {
    for (int i = 0; i < count; ++i) {
      const T force = weights[i] * values[i] + pulls[i];
      multipliers[i] = force != 0 ? force : multipliers[i];
    }
  }

  InteriorPoint<T> interior_;
  T* weights_;
  T* pulls_;
  T* values_;
  T* faults_;
  int iterations_ = 0;
  int limit_ = 0;
};

}  // namespace keedmd::runtime
