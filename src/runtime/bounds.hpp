// The bounds of a controller's signals, and of the QP rows that stand for them.
#pragma once

#include <limits>

#include "arena.hpp"
#include "dense.hpp"
#include "problem.hpp"

namespace keedmd::runtime {

/// Signals are bounded in the user's units, and rows in deviations from `origin`.
template <class T>
class Bounds {
 public:
  Bounds(const Problem<T>& problem, const T* origin, Arena<T>& arena)
      : problem_(problem),
        origin_(origin),
        lower_(arena.reals(problem.signals())),
        upper_(arena.reals(problem.signals())),
        row_lower_(arena.reals(problem.rows())),
        row_upper_(arena.reals(problem.rows())) {}

  /// Sets the bounds of `count` signals from `first` on. Changes nothing and returns false if they
  /// admit no value, or if one is finite for a signal that has no rows.
  bool set(int first, int count, const T* lower, const T* upper) {
    constexpr T kInfinity = std::numeric_limits<T>::infinity();
    for (int i = 0; i < count; ++i) {
      if (!(lower[i] <= upper[i] && lower[i] < kInfinity && upper[i] > -kInfinity)) return false;
      if ((is_finite(lower[i]) || is_finite(upper[i])) && first_row(first + i) < 0) return false;
    }
    for (int i = 0; i < count; ++i) {
      const int signal = first + i;
      lower_[signal] = lower[i];
      upper_[signal] = upper[i];
      const int row = first_row(signal);
      if (row < 0) continue;
      fill(row_lower_ + row, problem_.stages_of(signal), lower[i] - origin_[signal]);
      fill(row_upper_ + row, problem_.stages_of(signal), upper[i] - origin_[signal]);
    }
    return true;
  }

  [[nodiscard]] T limit(int signal, T value) const {
    return clip(value, lower_[signal], upper_[signal]);
  }
  [[nodiscard]] const T* lower() const { return lower_; }
  [[nodiscard]] const T* upper() const { return upper_; }
  [[nodiscard]] const T* row_lower() const { return row_lower_; }
  [[nodiscard]] const T* row_upper() const { return row_upper_; }

 private:
  [[nodiscard]] int first_row(int signal) const {
    int row = 0;
    for (int b = 0; b < problem_.bounded; ++b) {
      if (problem_.bounded_signals[b] == signal) return row;
      row += problem_.stages_of(problem_.bounded_signals[b]);
    }
    return -1;
  }

  Problem<T> problem_;
  const T* origin_;
  T* lower_;
  T* upper_;
  T* row_lower_;
  T* row_upper_;
};

}  // namespace keedmd::runtime
