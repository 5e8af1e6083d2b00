// A warm-started dual active-set solver for strictly convex quadratic programs. The method is that
// of Goldfarb and Idnani (1983), on L D Lᵀ updates as in Arnström, Bemporad and Axehill (2022).
#pragma once

#include <cmath>
#include <limits>

#include "arena.hpp"
#include "dense.hpp"
#include "ldl.hpp"
#include "qp_status.hpp"

namespace keedmd::runtime {

/// The program   min ½ vᵀH v + gᵀv + Σ_i s_i² / (2 softness_i)   s.t.   lower ≤ C v − s ≤ upper,
/// seen from its constraints alone: the rows C v take the values  unconstrained − gram · λ.
/// An iteration therefore costs nothing in v, and whatever part of v is wanted is made a row.
template <class T>
struct Qp {
  int rank = 0;                      ///< The number of variables.
  const T* gram = nullptr;           ///< C H⁻¹ Cᵀ
  const T* softness = nullptr;       ///< Zero for a hard row.
  const T* unconstrained = nullptr;  ///< −C H⁻¹ g
  const T* lower = nullptr;          ///< May be infinite, and may equal `upper`.
  const T* upper = nullptr;
};

/// Keeps its working set and their factorisation from one solve to the next. Only `gram` and
/// `softness` enter the factorisation: call `refactor` after changing those.
template <class T>
class QpSolver {
 public:
  QpSolver(int rows, Arena<T>& arena)
      : rows_(rows),
        factor_(rows, arena),
        values_(arena.reals(rows)),
        norms_(arena.reals(rows)),
        inverse_norms_(arena.reals(rows)),
        multipliers_(arena.reals(rows)),
        forward_(arena.reals(rows)),
        work_(arena.reals(rows)),
        active_(arena.integers(rows)),
        side_(arena.integers(rows)) {}

  /// Forgets the working set. Call it before the first solve.
  void reset() {
    fill(side_, rows_, 0);
    release();
    stale_ = true;
  }

  /// Has the next solve factorise its working set afresh.
  void refactor() { stale_ = true; }

  /// Puts `moved(row)` in the place of each row of the working set, or drops it if that is
  /// negative.
  template <class Move>
  void move_rows(const Move& moved) {
    const int count = factor_.size();
    for (int k = 0; k < count; ++k) work_[k] = T(side_[active_[k]]);
    release();
    for (int k = 0; k < count; ++k) {
      const int row = moved(active_[k]);
      if (row >= 0) suggest(row, work_[k] > 0 ? 1 : -1, multipliers_[k]);
    }
  }

  /// Adds a row to the working set that the next solve starts from: `side` is +1 for its upper
  /// bound and −1 for its lower. A wrong guess costs only time.
  void suggest(int row, int side, T multiplier = 0) {
    if (side_[row] != 0) return;
    active_[factor_.size()] = row;
    multipliers_[factor_.size()] = multiplier;
    side_[row] = side;
    factor_.append(1);
    stale_ = true;
  }

  /// Takes a solution that was found some other way.
  void adopt(const T* values) { copy(values, rows_, values_); }

  /// True, with the status written, if the problem is settled without `gram` and `softness`.
  bool solve_if_unconstrained(const Qp<T>& qp, QpStatus& status) {
    iterations_ = 0;
    Count outside = 0;
    Count broken = 0;
    for (int i = 0; i < rows_; ++i) {  // With no branch, so that it vectorises.
      const T value = qp.unconstrained[i];
      outside += ((value >= qp.lower[i]) & (value <= qp.upper[i])) ? 0 : 1;
      broken += (is_finite(value) & (qp.lower[i] <= qp.upper[i])) ? 0 : 1;
    }
    if (broken > 0) {
      status =
          all_finite(qp.unconstrained, rows_) ? QpStatus::infeasible : QpStatus::numerical_failure;
    } else if (outside == 0) {
      release();
      copy(qp.unconstrained, rows_, values_);
      iterations_ = 1;
      status = QpStatus::solved;
    }
    return broken > 0 || outside == 0;
  }

  QpStatus solve(const Qp<T>& qp, int max_iterations) {
    QpStatus status{};
    if (solve_if_unconstrained(qp, status)) return status;
    const bool fresh = stale_;
    status = iterate(qp, max_iterations);
    // Rounding in a long-lived factorisation shows as active rows off their bounds.
    if (status == QpStatus::numerical_failure && !fresh) {
      stale_ = true;
      status = iterate(qp, max_iterations);
    }
    // After the iteration limit, the next solve carries on from where this one got to.
    if (status != QpStatus::solved && status != QpStatus::iteration_limit) reset();
    return status;
  }

  /// C v at the solution.
  [[nodiscard]] const T* values() const { return values_; }
  [[nodiscard]] int iterations() const { return iterations_; }
  [[nodiscard]] int active_count() const { return factor_.size(); }
  [[nodiscard]] int side(int row) const { return side_[row]; }
  [[nodiscard]] int active_row(int k) const { return active_[k]; }
  /// Positive at an upper bound and negative at a lower one.
  [[nodiscard]] T multiplier(int k) const { return multipliers_[k]; }

 private:
  using Count = Bits<T>;
  static constexpr T kEndless = std::numeric_limits<T>::max();
  static constexpr T kEpsilon = std::numeric_limits<T>::epsilon();
  static constexpr bool kSingle = sizeof(T) < sizeof(double);
  // Multiples of the rounding error: of a row's value, and of a pivot.
  static constexpr T kFeasible = kEpsilon * (kSingle ? 2 : 16);
  static constexpr T kAccurate = kEpsilon * (kSingle ? 32 : 4096);
  static constexpr T kDependent = kEpsilon * (kSingle ? 8 : 1024);
  // The most rounding that a solution may carry, as a share of the violations that it removes.
  static constexpr T kResolved = T(kSingle ? 2e-2 : 1e-4);

  [[nodiscard]] T bound(const Qp<T>& qp, int row) const {
    return side_[row] > 0 ? qp.upper[row] : qp.lower[row];
  }

  void release() {
    for (int k = 0; k < factor_.size(); ++k) side_[active_[k]] = 0;
    factor_.clear();
    hard_active_ = 0;
  }

  QpStatus iterate(const Qp<T>& qp, int max_iterations) {
    if (stale_) rebuild(qp);
    for (int k = factor_.size() - 1; k >= 0; --k) {
      if (!is_finite(bound(qp, active_[k]))) drop(qp, k);
    }
    solved_ = 0;
    while (iterations_ < max_iterations) {
      ++iterations_;
      if (!move_multipliers(qp)) continue;
      const T reach = evaluate(qp);
      if (!is_finite(reach)) return QpStatus::numerical_failure;
      // Multipliers that grow without end are how a contradiction shows before it is exact.
      if (kEpsilon * reach > kResolved * violation_) return QpStatus::infeasible;
      const int row = most_violated(qp, reach);
      if (row < 0) return settle(qp, reach) ? QpStatus::solved : QpStatus::numerical_failure;
      if (!activate(qp, row, values_[row] > qp.upper[row] ? 1 : -1)) return QpStatus::infeasible;
    }
    return QpStatus::iteration_limit;
  }

  void rebuild(const Qp<T>& qp) {
    for (int i = 0; i < rows_; ++i) {
      norms_[i] = std::sqrt(qp.gram[i * rows_ + i] + qp.softness[i]);
      inverse_norms_[i] = norms_[i] > 0 ? 1 / norms_[i] : 1 / kEpsilon;
    }
    const int count = factor_.size();
    factor_.clear();
    hard_active_ = 0;
    for (int k = 0; k < count; ++k) {
      const int row = active_[k];
      const int side = side_[row];
      side_[row] = 0;
      append(qp, row, side, multipliers_[k]);
    }
    stale_ = false;
  }

  // Adds a row to the working set, unless it depends on the rows there.
  bool append(const Qp<T>& qp, int row, int side, T multiplier) {
    const int count = factor_.size();
    T* entries = factor_.next_row();
    for (int k = 0; k < count; ++k) entries[k] = qp.gram[row * rows_ + active_[k]];
    const T diagonal = qp.gram[row * rows_ + row] + qp.softness[row];
    T pivot = factor_.eliminate(diagonal);
    if (qp.softness[row] > 0) {
      if (!(pivot > qp.softness[row])) pivot = qp.softness[row];
    } else if (hard_active_ < qp.rank && pivot > kDependent * diagonal) {
      ++hard_active_;
    } else {
      return false;
    }
    factor_.append(pivot);
    active_[count] = row;
    multipliers_[count] = multiplier;
    side_[row] = side;
    return true;
  }

  void drop(const Qp<T>& qp, int k) {
    side_[active_[k]] = 0;
    if (!(qp.softness[active_[k]] > 0)) --hard_active_;
    factor_.remove(k);
    copy(active_ + k + 1, factor_.size() - k, active_ + k);
    copy(multipliers_ + k + 1, factor_.size() - k, multipliers_ + k);
    if (solved_ > k) solved_ = k;
  }

  // The first multiplier to reach zero along `work_`, within `length`; or −1.
  int blocking(T& length) const {
    int first = -1;
    for (int k = 0; k < factor_.size(); ++k) {
      const T side = T(side_[active_[k]]);
      const T rate = -side * work_[k];
      const T room = side * multipliers_[k];
      if (rate > 0 && room < length * rate) {
        length = room > 0 ? room / rate : T(0);
        first = k;
      }
    }
    return first;
  }

  // Moves towards the multipliers that put every active row on its bound. False if one changed
  // sign on the way, and its row left the working set.
  bool move_multipliers(const Qp<T>& qp) {
    const int count = factor_.size();
    for (int k = solved_; k < count; ++k) {
      forward_[k] = qp.unconstrained[active_[k]] - bound(qp, active_[k]);
    }
    factor_.forward(forward_, solved_);
    solved_ = count;
    factor_.scale(forward_, work_);
    factor_.backward(work_);
    bool signs_hold = true;
    for (int k = 0; k < count; ++k) signs_hold &= !(T(side_[active_[k]]) * work_[k] < 0);
    if (signs_hold) {
      copy(work_, count, multipliers_);
      return true;
    }
    for (int k = 0; k < count; ++k) work_[k] -= multipliers_[k];
    T length = kEndless;
    const int blocked = blocking(length);
    add_scaled(length, work_, count, multipliers_);
    if (blocked < 0) return true;  // Only overflow gets here, and the caller will see it.
    drop(qp, blocked);
    return false;
  }

  // Computes the rows' values. Returns the size of the terms summed, which sets their rounding.
  T evaluate(const Qp<T>& qp) {
    copy(qp.unconstrained, rows_, values_);
    T reach = 0;
    violation_ = 0;
    for (int k = 0; k < factor_.size(); ++k) {
      const int row = active_[k];
      work_[k] = -multipliers_[k];
      reach += magnitude(multipliers_[k]) * norms_[row];
      const T violation = magnitude(qp.unconstrained[row] - bound(qp, row)) * inverse_norms_[row];
      if (violation > violation_) violation_ = violation;
    }
    add_chosen_rows(
        work_, factor_.size(), [&](int k) { return qp.gram + active_[k] * rows_; }, rows_, values_);
    return reach;
  }

  [[nodiscard]] T rounding(const Qp<T>& qp, int row, T reach) const {
    return magnitude(qp.unconstrained[row]) + reach * norms_[row];
  }

  // In separate passes with no branches, most of which vectorise.
  int most_violated(const Qp<T>& qp, T reach) {
    for (int i = 0; i < rows_; ++i) {
      const T above = values_[i] - qp.upper[i];
      const T below = qp.lower[i] - values_[i];
      const T excess = above > below ? above : below;
      work_[i] = excess > kFeasible * rounding(qp, i, reach) ? excess * inverse_norms_[i] : T(0);
    }
    for (int k = 0; k < factor_.size(); ++k) work_[active_[k]] = 0;
    Count violated = 0;
    for (int i = 0; i < rows_; ++i) violated += work_[i] > 0 ? 1 : 0;
    if (violated == 0) return -1;
    int worst = 0;
    T largest = 0;
    for (int i = 0; i < rows_; ++i) {
      worst = work_[i] > largest ? i : worst;
      largest = work_[i] > largest ? work_[i] : largest;
    }
    return worst;
  }

  // Brings a violated row in. While it depends on the working set, its multiplier grows at no
  // cost until another reaches zero and leaves. If none ever does, the bounds contradict.
  bool activate(const Qp<T>& qp, int row, int side) {
    T multiplier = 0;
    while (!append(qp, row, side, multiplier)) {
      const int count = factor_.size();
      const T* eliminated = factor_.next_row();
      for (int k = 0; k < count; ++k) work_[k] = T(-side) * eliminated[k];
      factor_.backward(work_);
      for (int k = 0; k < count; ++k) {
        if (magnitude(work_[k]) * norms_[active_[k]] < kAccurate * norms_[row]) work_[k] = 0;
      }
      T length = kEndless;
      const int blocked = blocking(length);
      if (blocked < 0) return false;
      add_scaled(length, work_, count, multipliers_);
      multiplier += T(side) * length;
      drop(qp, blocked);
    }
    return true;
  }

  // Checks the active rows against their bounds, then puts them there exactly.
  bool settle(const Qp<T>& qp, T reach) {
    for (int k = 0; k < factor_.size(); ++k) {
      const int row = active_[k];
      const T target = bound(qp, row) + qp.softness[row] * multipliers_[k];
      if (!within(values_[row] - target, kAccurate * rounding(qp, row, reach))) return false;
      values_[row] = target;
    }
    return true;
  }

  int rows_;
  Ldl<T> factor_;
  T* values_;
  T* norms_;
  T* inverse_norms_;
  T* multipliers_;
  T* forward_;  // L⁻¹ times the right-hand side, valid for the first `solved_` rows.
  T* work_;
  int* active_;
  int* side_;        // For each row: +1 at its upper bound, −1 at its lower, 0 if inactive.
  T violation_ = 0;  // The largest of an active row at the unconstrained optimum.
  int hard_active_ = 0;
  int solved_ = 0;
  int iterations_ = 0;
  bool stale_ = true;
};

}  // namespace keedmd::runtime
