// The bounds of a controller's signals, and of the QP rows that stand for them.
#pragma once

#include "arena.hpp"
#include "blocks.hpp"
#include "correction.hpp"
#include "dense.hpp"
#include "design.hpp"

namespace keedmd::runtime {

/// Signals are bounded in the user's units. Rows are deviations from the equilibrium, and those of
/// an input are what the model is given for it.
template <class T, class Target>
class Bounds : Designed<T, Target> {
  using Designed<T, Target>::d_;

 public:
  Bounds(const Design<T>& design, const Correction<T, Target>& correction, Arena<T>& arena)
      : Designed<T, Target>(design),
        correction_(correction),
        lower_(arena.reals(design.problem.signals())),
        upper_(arena.reals(design.problem.signals())),
        row_lower_(arena.reals(design.problem.rows())),
        row_upper_(arena.reals(design.problem.rows())) {}

  /// Sets the bounds of `count` signals from `first` on. Changes nothing and returns false if they
  /// admit no value, or if one is finite for a signal that has no rows.
  bool set(int first, int count, const T* lower, const T* upper) {
    for (int i = 0; i < count; ++i) {
      if (is_nan(lower[i]) || is_nan(upper[i]) || lower[i] > upper[i]) return false;
      if ((!is_finite(lower[i]) && lower[i] > 0) || (!is_finite(upper[i]) && upper[i] < 0)) {
        return false;
      }
      if ((is_finite(lower[i]) || is_finite(upper[i])) && first_row(first + i) < 0) return false;
    }
    copy(lower, count, lower_ + first);
    copy(upper, count, upper_ + first);
    for (int i = 0; i < count; ++i) write_rows(first + i);
    for (int g = 0; g < d_.guards; ++g) follow(d_.guard_table[g]);
    return true;
  }

  /// Call it when the correction has changed.
  void follow_correction() {
    for (int signal = 0; signal < 2 * d_.problem.inputs; ++signal) write_rows(signal);
  }

  [[nodiscard]] T limit(int signal, T value) const {
    return clip(value, lower_[signal], upper_[signal]);
  }
  [[nodiscard]] const T* lower() const { return lower_; }
  [[nodiscard]] const T* upper() const { return upper_; }
  [[nodiscard]] const T* row_lower() const { return row_lower_; }
  [[nodiscard]] const T* row_upper() const { return row_upper_; }

  /// Negative if the signal has none.
  [[nodiscard]] int first_row(int signal) const {
    const Problem<T>& p = d_.problem;
    int row = 0;
    for (int b = 0; b < p.bounded; ++b) {
      if (p.bounded_signals[b] == signal) return row;
      row += p.stages_of(p.bounded_signals[b]);
    }
    return -1;
  }

 private:
  [[nodiscard]] T for_row(int signal, T bound) const {
    const int m = d_.problem.inputs;
    if (!is_finite(bound)) return bound;
    if (signal < m) return correction_.effective(signal, bound - d_.origin[signal]);
    return signal < 2 * m ? correction_.gain[signal - m] * bound : bound - d_.origin[signal];
  }

  void follow(const Guard<T>& guard) {
    T* const bounds = guard.upper ? upper_ : lower_;
    const T none = from_bits<T>(kInfinityBits<T>);
    bounds[guard.output] = guard.comes_with(bounds[guard.state]) ? guard.limit
                           : guard.upper                         ? none
                                                                 : -none;
    write_rows(guard.output);
  }

  void write_rows(int signal) {
    const int first = first_row(signal);
    if (first < 0) return;
    const int end = first + d_.problem.stages_of(signal);
    const T lower = for_row(signal, lower_[signal]);
    const T upper = for_row(signal, upper_[signal]);
    fill(row_lower_ + first, end - first, lower);
    fill(row_upper_ + first, end - first, upper);
    for (int row = first; row < end && d_.margins != nullptr; ++row) {
      row_lower_[row] += d_.margins[row];
      row_upper_[row] -= d_.margins[row];
      // Margins that cross leave the middle as the best bet.
      if (row_lower_[row] > row_upper_[row])
        row_lower_[row] = row_upper_[row] = (lower + upper) / 2;
    }
  }

  const Correction<T, Target>& correction_;
  T* lower_;
  T* upper_;
  T* row_lower_;
  T* row_upper_;
};

}  // namespace keedmd::runtime
