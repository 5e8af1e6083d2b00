// The covariance and the gain of an extended Kalman filter.
#pragma once

#include "arena.hpp"
#include "dense.hpp"
#include "history.hpp"

namespace keedmd::runtime {

/// A Kalman filter on the extended state s and on lasting loads b, which are random walks:
///
///   s⁺ = f(s, u) + E b + w        y = the head of s + v
///
/// E b is called the offset. The steady gains are those of the tangent at the equilibrium.
template <class T>
struct Filter {
  int lasting = 0;  ///< The size of b.
  /// The steady gain of the offset: extended × measured. Null if there are no lasting loads.
  const T* offset_gain = nullptr;
  /// The steady estimate of [s, offset], as a function of [1, y, u]. Null unless the model is
  /// linear and has hidden states.
  const T* rest = nullptr;

  /// The rest is null for a linear model, whose steady gains are exact.
  const T* directions = nullptr;  ///< E: extended × lasting
  const T* process = nullptr;     ///< The covariance of what [s, b] gains in a step.
  const T* sensor = nullptr;      ///< The variances of v.
  const T* first = nullptr;       ///< The covariance of [s, b] after the first measurement.

  [[nodiscard]] constexpr bool is_extended() const { return process != nullptr; }

  /// Writes one of the two halves of `rest`, which starts at `first_row`.
  void write_rest(const Embedding& e, const T* y, const T* u, int first_row, T* to) const {
    const int width = 1 + e.measured + e.inputs;
    for (int i = 0; i < e.size(); ++i) {
      const T* row = rest + (first_row + i) * width;
      to[i] = row[0] + dot(row + 1, y, e.measured) + dot(row + 1 + e.measured, u, e.inputs);
    }
  }
};

/// Follows the covariance. The caller keeps the estimate.
template <class T>
class Covariance {
 public:
  Covariance(const Filter<T>& filter, int extended, int measured, Arena<T>& arena)
      : f_(filter),
        n_(extended),
        measured_(measured),
        size_(filter.is_extended() ? extended + filter.lasting : 0),
        values_(arena.reals(size_, size_)),
        product_(arena.reals(size_, size_)),
        row_(arena.reals(size_)),
        change_(arena.reals(size_)) {}

  void start() { copy(f_.first, size_ * size_, values_); }
  void resume_from(const Covariance& other) { copy(other.values_, size_ * size_, values_); }

  /// A start at rest blames the loads, the last entries of s, for any motion. So they may be off by
  /// as much as they are large.
  void doubt_loads(const T* s, int loads) {
    for (int i = n_ - loads; i < n_ && size_ > 0; ++i) values_[i * (size_ + 1)] += s[i] * s[i];
  }

  /// P = F P Fᵀ + Q. The rows of ∂f/∂s lie `stride` apart.
  void predict(const T* jacobian, int stride) {
    step_rows(jacobian, stride, values_, product_);
    for (int i = 0; i < size_; ++i) {
      for (int j = 0; j < size_; ++j) values_[j * size_ + i] = product_[i * size_ + j];
    }
    step_rows(jacobian, stride, values_, product_);
    for (int i = 0; i < size_; ++i) {
      for (int j = 0; j <= i; ++j) {
        values_[i * size_ + j] = values_[j * size_ + i] =
            product_[i * size_ + j] + f_.process[i * size_ + j];
      }
    }
  }

  /// Returns what the innovations add to [s, b]. The sensors' noises are independent, so they are
  /// taken one at a time, and nothing is inverted (Bierman, 1977).
  const T* correct(const T* innovation) {
    fill(change_, size_, T(0));
    for (int j = 0; j < measured_; ++j) {
      copy(values_ + j * size_, size_, row_);
      const T inverse = 1 / (larger(row_[j], T(0)) + f_.sensor[j]);
      add_scaled((innovation[j] - change_[j]) * inverse, row_, size_, change_);
      for (int i = 0; i < size_; ++i) {
        T* own = values_ + i * size_;
        add_scaled(-row_[i] * inverse, row_, size_, own);
        own[i] = larger(own[i], T(0));
      }
      // As a difference, this row would be all rounding where the sensor is precise.
      for (int i = 0; i < size_; ++i)
        values_[i * size_ + j] = values_[j * size_ + i] = row_[i] * (f_.sensor[j] * inverse);
    }
    return change_;
  }

 private:
  // to = F · from, with F = [∂f/∂s, E; 0, I].
  void step_rows(const T* jacobian, int stride, const T* from, T* to) const {
    fill(to, n_ * size_, T(0));
    const T* loads = from + n_ * size_;
    for (int i = 0; i < n_; ++i) {
      add_rows(jacobian + i * stride, n_, from, size_, size_, to + i * size_);
      if (f_.lasting > 0)
        add_rows(f_.directions + i * f_.lasting, f_.lasting, loads, size_, size_, to + i * size_);
    }
    copy(loads, f_.lasting * size_, to + n_ * size_);
  }

  const Filter<T>& f_;
  int n_;
  int measured_;
  int size_;
  T* values_;
  T* product_;
  T* row_;
  T* change_;
};

}  // namespace keedmd::runtime
