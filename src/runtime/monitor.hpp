// Watches whether the model still describes the plant.
#pragma once

#include <cmath>

#include "arena.hpp"
#include "design.hpp"

namespace keedmd::runtime {

template <class T, class Target>
class ModelMonitor : Designed<T, Target> {
  using Designed<T, Target>::d_;

 public:
  ModelMonitor(const Design<T>& design, Arena<T>& arena)
      : Designed<T, Target>(design),
        squares_(arena.reals(design.embedding.measured)),
        motions_(arena.reals(design.embedding.measured)) {}

  void reset() {
    fill(squares_, d_.embedding.measured, T(0));
    fill(motions_, d_.embedding.measured, T(0));
    suspicion_ = 0;
    steps_outside_ = 0;
  }

  void resume_from(const ModelMonitor& other) {
    copy(other.squares_, d_.embedding.measured, squares_);
    copy(other.motions_, d_.embedding.measured, motions_);
    suspicion_ = other.suspicion_;
    steps_outside_ = other.steps_outside_;
  }

  void note_measurement(const T* y) {
    const int measured = d_.embedding.measured;
    bool outside = false;
    for (int i = 0; i < measured; ++i) {
      const T lower = d_.range[i];
      const T upper = d_.range[measured + i];
      T value = y[i];
      if (d_.wraps[i] != 0 && is_finite(lower) && (value < lower || value > upper)) {
        value -= whole_turns(value - (lower + upper) / 2);
      }
      outside |= value < lower || value > upper;
    }
    steps_outside_ = outside ? smaller(steps_outside_ + 1, kLasting) : 0;
  }

  /// Takes each measurement's one-step error, and how far it moved in that step.
  void note_error(const T* error, const T* change) {
    if (d_.expected_error == nullptr) return;
    bool large = false;
    for (int i = 0; i < d_.embedding.measured; ++i) {
      const T ratio = error[i] / d_.expected_error[i];
      const T motion = change[i] / d_.expected_error[i];
      if (!within(ratio, kHuge) || !within(motion, kHuge)) continue;
      squares_[i] += kRate * (ratio * ratio + kTiny - squares_[i]);
      motions_[i] += kRate * (motion * motion + kTiny - motions_[i]);
      large |= ratio * ratio > larger(kLargeError * kLargeError, kShare * kShare * motions_[i]);
    }
    // Outside the logs a large error is to be expected, and `outside` reports that.
    large &= !outside();
    // A cumulative sum (Page, 1954), so that a single glitch raises no alarm.
    suspicion_ = large ? smaller(suspicion_ + 2, 3 * kLasting) : larger(suspicion_ - 1, 0);
  }

  [[nodiscard]] T error_ratio() const {
    T largest = 0;
    for (int i = 0; i < d_.embedding.measured; ++i) largest = larger(largest, squares_[i]);
    return std::sqrt(largest);
  }
  [[nodiscard]] bool error_lasts() const { return suspicion_ >= 2 * kLasting; }
  [[nodiscard]] bool outside() const { return steps_outside_ > 0; }
  [[nodiscard]] bool outside_lasts() const { return steps_outside_ >= kLasting; }

 private:
  static constexpr int kLasting = 10;
  static constexpr T kRate = T(1) / kLasting;
  // An error counts as large beyond this many held-out ones, which noise passes once in 80 steps.
  static constexpr T kLargeError = T(2.5);
  // It must also be this share of the recent motion. A model of clean logs can be many times worse
  // than its held-out error in some corner, and still be far better than control needs.
  static constexpr T kShare = T(0.1);
  // These keep the squares from overflowing a float, and from decaying into slow subnormals.
  static constexpr T kHuge = T(1e15);
  static constexpr T kTiny = T(1e-20);

  T* squares_;  // Running means, in units of the held-out error.
  T* motions_;
  int suspicion_ = 0;
  int steps_outside_ = 0;
};

}  // namespace keedmd::runtime
