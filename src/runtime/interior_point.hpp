// The predictor-corrector interior-point method of Mehrotra (1992), on the rows of penalized.hpp.
#pragma once

#include <limits>

#include "arena.hpp"
#include "blocks.hpp"
#include "penalized.hpp"

namespace keedmd::runtime {

/// Each bound has a slack s and a multiplier z, the upper ones first. The cost is quadratic, so a
/// Newton step ends at a point that depends on s and z alone, and nothing else is kept. Hard rows
/// count as soft ones of great stiffness, so the problem always has a solution.
template <class T>
class InteriorPoint {
 public:
  InteriorPoint(int rows, Arena<T>& arena)
      : rows_(rows),
        slacks_(arena.reals(2, rows)),
        duals_(arena.reals(2, rows)),
        slack_steps_(arena.reals(2, rows)),
        dual_steps_(arena.reals(2, rows)),
        targets_(arena.reals(2, rows)) {}

  /// Starts about the centre, with the multipliers that it is thought to have.
  void start(const Rows<T>& rows, const T* multipliers) {
    // What it costs to move a row across its span. The mean is harmonic, so that the few rows that
    // can hardly be moved do not set it.
    T sum = 0;
    restarts_ = 0;
    bounds_ = 0;
    for (int i = 0; i < rows_; ++i) {
      const int count = (rows.upper[i] < kNone ? 1 : 0) + (rows.lower[i] > -kNone ? 1 : 0);
      bounds_ += count;
      sum += T(count) * rows.variance[i] * rows.unit[i] * rows.unit[i];
    }
    natural_gap_ = kFirstGap * T(bounds_) / sum;
    set_out(rows, multipliers, natural_gap_);
  }

  /// The penalties of the step that aims at the solution itself.
  void predict(const Rows<T>& rows, T* weights, T* pulls) {
    fill(targets_, 2 * rows_, T(0));
    write_penalties(rows, weights, pulls);
  }

  /// Given that step's rows, the penalties of one that keeps to the central path. The weights stay.
  void correct(const Rows<T>& rows, const T* values, T* weights, T* pulls) {
    const Lengths most = find_steps(rows, weights, pulls, values);
    const T length = smaller(T(1), smaller(most.slack, most.dual));
    const int n = 2 * rows_;
    // Along a Newton step, the first-order change of s z is −s z.
    const T left =
        1 - length + length * length * dot(slack_steps_, dual_steps_, n) / (gap_ * T(bounds_));
    const T share = clip(left, T(0), T(1));
    write_targets(n, share * share * share * gap_, duals_, slack_steps_, dual_steps_, targets_);
    write_penalties(rows, weights, pulls);
  }

  /// Takes the corrected step. Writes the multipliers of the bounds that look active, whose slack
  /// shrinks faster than their multiplier (Tapia, 1980), and returns how many rows that changes.
  int advance(const Rows<T>& rows, const T* values, const T* weights, const T* pulls,
              T* multipliers) {
    const Lengths most = find_steps(rows, weights, pulls, values);
    const T primal = smaller(T(1), kToBoundary * most.slack);
    const T dual = smaller(T(1), kToBoundary * most.dual);
    const int changes =
        indicate(rows_, dual, slacks_, duals_, slack_steps_, dual_steps_, multipliers);
    add_scaled(primal, slack_steps_, 2 * rows_, slacks_);
    add_scaled(dual, dual_steps_, 2 * rows_, duals_);
    gap_ = mean_gap();
    unmet_ *= 1 - smaller(primal, dual);
    // Short steps that leave most of the infeasibility show that the multipliers began far too
    // small. It is quicker to start again with larger ones than to let them grow (Wright, 1997, ch.
    // 6).
    const bool is_short = unmet_ > kShortStep && smaller(primal, dual) < kShortStep;
    if (is_short && was_short_ && restarts_++ < kRestarts) {
      set_out(rows, multipliers, kGrowth * gap_);
    } else {
      was_short_ = is_short;
    }
    return changes;
  }

  /// Roughly the distance from the solution, as a share of a start's.
  [[nodiscard]] T error(const Rows<T>& rows) const {
    Bits<T> strongest = 0;
    for (int i = 0; i < rows_; ++i)
      strongest = larger(strongest, magnitude_bits((duals_[i] + duals_[rows_ + i]) / rows.unit[i]));
    return larger(unmet_, gap_ / larger(natural_gap_, kRange * from_bits<T>(strongest)));
  }

 private:
  static constexpr T kNone = Rows<T>::kNone;
  // The usual share of the way to the nearest boundary.
  static constexpr T kToBoundary = T(0.995);

  // A slack starts at no less than this share of its row's span.
  static constexpr T kLeastSlack = T(0.05);

  // The first s z, in costs of moving a row across its span. Too much costs fewer iterations than
  // too little.
  static constexpr T kFirstGap = 10;
  // Two steps below this length call for a new start, with s z larger by this factor.
  static constexpr T kShortStep = T(0.1);
  static constexpr T kGrowth = T(sizeof(T) < sizeof(double) ? 1e2 : 1e4);
  static constexpr int kRestarts = 2;
  // A gap counts against this share of the strongest multiplier, whose rounding limits it.
  static constexpr T kRange = T(1e-3);

  struct Lengths {
    T slack;
    T dual;
  };

  void set_out(const Rows<T>& rows, const T* multipliers, T gap) {
    for (int side = 0; side < 2; ++side) {
      const T sign = side == 0 ? T(1) : T(-1);
      const T* bounds = side == 0 ? rows.upper : rows.lower;
      for (int i = 0; i < rows_; ++i) {
        const T pull = larger(sign * multipliers[i], T(0));
        const T room = sign * bounds[i] + pull / rows.stiffness[i];
        const bool exists = sign * bounds[i] < kNone;
        const T slack = exists ? larger(room, kLeastSlack / rows.unit[i]) : T(1);
        slacks_[side * rows_ + i] = slack;
        duals_[side * rows_ + i] = exists ? larger(gap / slack, pull) : T(0);
      }
    }
    gap_ = mean_gap();
    unmet_ = 1;
    was_short_ = false;
  }

  [[nodiscard]] T mean_gap() const {
    return dot(slacks_, duals_, 2 * rows_) / T(larger(bounds_, 1));
  }

  static void write_targets(int n, T centre, const T* z, const T* ds, const T* dz,
                            T* __restrict targets) {
    for (int i = 0; i < n; ++i) targets[i] = z[i] > 0 ? centre - ds[i] * dz[i] : T(0);
  }

  void write_penalties(const Rows<T>& rows, T* __restrict weights, T* __restrict pulls) const {
    const int n = rows_;
    const T* const s = slacks_;
    const T* const z = duals_;
    const T* const targets = targets_;
    for (int i = 0; i < n; ++i) {
      const T above = 1 / s[i];
      const T below = 1 / s[n + i];
      const T weight = z[i] * above + z[n + i] * below;
      const T pull = z[i] + (targets[i] - z[i] * rows.upper[i]) * above - z[n + i] -
                     (targets[n + i] + z[n + i] * rows.lower[i]) * below;
      // A barrier and a penalty give way like springs in series.
      const T share = rows.stiffness[i] / (rows.stiffness[i] + weight);
      weights[i] = share * weight;
      pulls[i] = share * pull;
    }
  }

  // Returns the lengths at which a slack and a multiplier reach zero.
  Lengths find_steps(const Rows<T>& rows, const T* weights, const T* pulls, const T* values) {
    for (int side = 0; side < 2; ++side) {
      const int at = side * rows_;
      find_side(rows_, side == 0 ? T(1) : T(-1), side == 0 ? rows.upper : rows.lower,
                rows.stiffness, weights, pulls, values, slacks_ + at, duals_ + at, targets_ + at,
                slack_steps_ + at, dual_steps_ + at);
    }
    return {length_to_zero(slacks_, slack_steps_), length_to_zero(duals_, dual_steps_)};
  }

  static void find_side(int n, T sign, const T* bounds, const T* stiffness, const T* weights,
                        const T* pulls, const T* values, const T* s, const T* z, const T* targets,
                        T* __restrict ds, T* __restrict dz) {
    for (int i = 0; i < n; ++i) {
      const T given = (weights[i] * values[i] + pulls[i]) / stiffness[i];
      const T change = sign * (bounds[i] - values[i] + given) - s[i];
      const T slack = z[i] > 0 ? change : T(0);
      ds[i] = slack;
      dz[i] = (targets[i] - z[i] * slack) / s[i] - z[i];
    }
  }

  [[nodiscard]] T length_to_zero(const T* x, const T* steps) const {
    Bits<T> fastest = magnitude_bits(std::numeric_limits<T>::epsilon());
    const int n = 2 * rows_;
    for (int i = 0; i < n; ++i) {
      const T rate = smaller(steps[i], T(0)) / larger(x[i], std::numeric_limits<T>::min());
      fastest = larger(fastest, magnitude_bits(rate));
    }
    return 1 / from_bits<T>(fastest);
  }

  static int indicate(int n, T length, const T* s, const T* z, const T* ds, const T* dz,
                      T* __restrict multipliers) {
    Bits<T> changes = 0;
    for (int i = 0; i < n; ++i) {
      const int j = n + i;
      const T above = dz[i] * s[i] > ds[i] * z[i] ? z[i] + length * dz[i] : T(0);
      const T below = dz[j] * s[j] > ds[j] * z[j] ? z[j] + length * dz[j] : T(0);
      const T multiplier = above - below;
      const bool above_changes = (multiplier > 0) != (multipliers[i] > 0);
      const bool below_changes = (multiplier < 0) != (multipliers[i] < 0);
      changes += above_changes || below_changes ? 1 : 0;
      multipliers[i] = multiplier;
    }
    return static_cast<int>(changes);
  }

  int rows_;
  T* slacks_;
  T* duals_;  // Zero where there is no bound.
  T* slack_steps_;
  T* dual_steps_;
  T* targets_;  // Of s z.
  int bounds_ = 0;
  bool was_short_ = false;
  int restarts_ = 0;
  T gap_ = 0;  // The mean of s z.
  T natural_gap_ = 0;
  T unmet_ = 0;  // The share of the start's infeasibility that remains.
};

}  // namespace keedmd::runtime
