// An L D Lᵀ factorisation that grows and shrinks by a row at a time.
#pragma once

#include "arena.hpp"
#include "dense.hpp"

namespace keedmd::runtime {

/// L is unit lower triangular and packed by rows.
template <class T>
class Ldl {
 public:
  Ldl(int capacity, Arena<T>& arena)
      : lower_(arena.reals(offset(capacity + 1))),
        inverse_pivots_(arena.reals(capacity)),
        update_(arena.reals(capacity)),
        gains_(arena.reals(capacity)) {}

  void clear() { size_ = 0; }
  [[nodiscard]] int size() const { return size_; }

  /// Where the caller writes the entries that a new row has with the present ones.
  T* next_row() { return row(size_); }

  /// Eliminates `next_row()`, whose diagonal entry is given, and returns the pivot.
  T eliminate(T diagonal) {
    T* entries = next_row();
    forward(entries, 0);
    for (int j = 0; j < size_; ++j) {
      const T scaled = entries[j] * inverse_pivots_[j];
      diagonal -= scaled * entries[j];
      entries[j] = scaled;
    }
    return diagonal;
  }

  /// Keeps the eliminated row.
  void append(T pivot) { inverse_pivots_[size_++] = 1 / pivot; }

  /// Drops row and column `gone`. The rows below take a positive rank-one update, which is stable
  /// (method C1 of Gill, Golub, Murray and Saunders, 1974).
  void remove(int gone) {
    T weight = 1 / inverse_pivots_[gone];
    for (int i = gone + 1; i < size_; ++i) {
      const T* from = row(i);
      T* to = row(i - 1);
      T carried = from[gone];
      copy(from, gone, to);
      for (int j = gone + 1; j < i; ++j) {
        const T entry = from[j];
        carried -= update_[j] * entry;
        to[j - 1] = entry + gains_[j] * carried;
      }
      const T shrink = 1 / (1 + weight * carried * carried * inverse_pivots_[i]);
      inverse_pivots_[i - 1] = inverse_pivots_[i] * shrink;
      update_[i] = carried;
      gains_[i] = weight * carried * inverse_pivots_[i - 1];
      weight *= shrink;
    }
    --size_;
  }

  /// x ← L⁻¹ x, where the entries before `first` are already solved.
  void forward(T* x, int first) const {
    int i = first;
    for (; i + 4 <= size_; i += 4) forward_four(i, row(i), row(i + 1), row(i + 2), row(i + 3), x);
    for (; i < size_; ++i) x[i] -= dot(row(i), x, i);
  }

  /// x ← D⁻¹ y
  void scale(const T* y, T* x) const {
    for (int i = 0; i < size_; ++i) x[i] = y[i] * inverse_pivots_[i];
  }

  /// x ← L⁻ᵀ x
  void backward(T* x) const {
    int i = size_;
    for (; i % 4 != 0; --i) add_scaled(-x[i - 1], row(i - 1), i - 1, x);
    for (i -= 4; i >= 0; i -= 4) backward_four(i, row(i), row(i + 1), row(i + 2), row(i + 3), x);
  }

 private:
  // Rows i to i + 3 are a to d. One at a time, each would wait for the store of the one before.
  static void forward_four(int i, const T* a, const T* b, const T* c, const T* d, T* x) {
    T xa = x[i];
    T xb = x[i + 1];
    T xc = x[i + 2];
    T xd = x[i + 3];
    for (int j = 0; j < i; ++j) {
      xa -= a[j] * x[j];
      xb -= b[j] * x[j];
      xc -= c[j] * x[j];
      xd -= d[j] * x[j];
    }
    x[i] = xa;
    x[i + 1] = xb = xb - b[i] * xa;
    x[i + 2] = xc = xc - c[i] * xa - c[i + 1] * xb;
    x[i + 3] = xd - d[i] * xa - d[i + 1] * xb - d[i + 2] * xc;
  }

  static void backward_four(int i, const T* a, const T* b, const T* c, const T* d,
                            T* __restrict x) {
    const T xd = x[i + 3];
    const T xc = x[i + 2] = x[i + 2] - d[i + 2] * xd;
    const T xb = x[i + 1] = x[i + 1] - d[i + 1] * xd - c[i + 1] * xc;
    const T xa = x[i] = x[i] - d[i] * xd - c[i] * xc - b[i] * xb;
    for (int j = 0; j < i; ++j) x[j] -= d[j] * xd + c[j] * xc + b[j] * xb + a[j] * xa;
  }

  static constexpr int offset(int i) { return i * (i - 1) / 2; }
  [[nodiscard]] T* row(int i) const { return lower_ + offset(i); }

  T* lower_;
  T* inverse_pivots_;
  T* update_;
  T* gains_;
  int size_ = 0;
};

}  // namespace keedmd::runtime
