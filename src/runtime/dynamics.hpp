// One step of the lifted model, and its linearisation.
#pragma once

#include "dense.hpp"

namespace keedmd::runtime {

/// z⁺ = A z + B u + Σ_j w_j N_j z. The multipliers w are the inputs, then the past inputs that z
/// holds from `past_inputs_at` on. A linear model has none.
template <class T>
struct Dynamics {
  int lifted = 0;
  int inputs = 0;
  int multipliers = 0;
  int past_inputs_at = 0;
  const T* matrix = nullptr;  ///< [A B N_1 … ], with `columns()` columns.
  /// For `linearize` alone: the same in panels of `kMaxLanes` rows, each stored by columns and the
  /// last padded with zeros.
  const T* panels = nullptr;

  [[nodiscard]] constexpr int height() const { return whole_vectors(lifted); }
  [[nodiscard]] constexpr int columns() const { return lifted + inputs + multipliers * lifted; }
  [[nodiscard]] T multiplier(int j, const T* z, const T* u) const {
    return j < inputs ? u[j] : z[past_inputs_at + j - inputs];
  }
};

/// Writes the first `rows` entries of z⁺.
template <class T>
void advance(const Dynamics<T>& dynamics, const T* z, const T* u, T* next, int rows) {
  const int n = dynamics.lifted;
  const int m = dynamics.inputs;
  for (int i = 0; i < rows; ++i) {
    const T* row = dynamics.matrix + i * dynamics.columns();
    T sum = dot(row, z, n) + dot(row + n, u, m);
    for (int j = 0; j < dynamics.multipliers; ++j) {
      sum += dynamics.multiplier(j, z, u) * dot(row + n + m + j * n, z, n);
    }
    next[i] = sum;
  }
}

template <class T>
void advance(const Dynamics<T>& dynamics, const T* z, const T* u, T* next) {
  advance(dynamics, z, u, next, dynamics.lifted);
}

/// Where the tangent model z⁺ ≈ c + A z + B u of a step is written: row i is [c_i, A_i, …, B_i].
/// B covers the controls alone. The disturbances are known, so their effect is part of c.
template <class T>
struct Tangent {
  T* values = nullptr;
  int stride = 0;
  int inputs_at = 0;
  int controls = 0;
  int column_step = 1;

  [[nodiscard]] T& at(int i, int j) const {
    return values[std::ptrdiff_t{i} * stride + j * column_step];
  }
  [[nodiscard]] Tangent from_row(int i) const {
    return {&at(i, 0), stride, inputs_at, controls, column_step};
  }
};

// Takes `Count` multipliers from `first` on into the tangent's rows from i on, one row to a lane.
template <int Lanes, int Count, class T>
void add_multipliers(const Dynamics<T>& dynamics, int first, int i, const T* z, const T* u,
                     const Tangent<T>& tangent, T* next) {
  using V = typename Pack<T, Lanes>::Type;
  const int n = dynamics.lifted;
  const int m = dynamics.inputs;
  const int height = dynamics.height();
  const auto lanes = [](T& entry) -> V& { return *reinterpret_cast<V*>(&entry); };
  const auto read = [](const T* entry) -> const V& { return *reinterpret_cast<const V*>(entry); };
  const T* const panel = dynamics.panels + (i - i % kMaxLanes) * dynamics.columns() + i % kMaxLanes;
  T w[Count];
  for (int j = 0; j < Count; ++j) w[j] = dynamics.multiplier(first + j, z, u);
  V gains[Count] = {};
  V unforced{};
  T* const by_z = &tangent.at(i, 1);
  const T* const before = first == 0 ? panel : by_z;
  const int step = first == 0 ? kMaxLanes : height;
  const T* const couplings = panel + (n + m + first * n) * kMaxLanes;
  for (int c = 0; c < n; ++c) {
    V sum = read(before + c * step);
    unforced += sum * z[c];
#pragma GCC unroll 2
    for (int j = 0; j < Count; ++j) {
      const V coupling = read(couplings + (j * n + c) * kMaxLanes);
      gains[j] += coupling * z[c];
      sum += coupling * w[j];
    }
    lanes(by_z[c * height]) = sum;
  }
  V& value = lanes(next[i]);
  V& constant = lanes(tangent.at(i, 0));
  if (first == 0) value = unforced;
  if (first == 0) constant = V{};
  for (int j = first; j < first + Count; ++j) {
    const V gain = gains[j - first];
    const V direct = j < m ? read(panel + (n + j) * kMaxLanes) : V{};
    const bool known = j >= tangent.controls && j < m;
    value += (direct + gain) * w[j - first];
    constant += (known ? direct : -gain) * w[j - first];
    if (j < tangent.controls) lanes(tangent.at(i, tangent.inputs_at + j)) = direct + gain;
    if (j >= m) lanes(tangent.at(i, 1 + dynamics.past_inputs_at + j - m)) += gain;
  }
}

/// Writes the tangent of a bilinear model at (z, u), and z⁺. The tangent is stored by columns, and
/// each of those and `next` holds `dynamics.height()` numbers.
template <int Lanes, class T>
void linearize(const Dynamics<T>& dynamics, const T* z, const T* u, const Tangent<T>& tangent,
               T* next) {
  for (int i = 0; i < dynamics.lifted; i += Lanes) {
    int j = 0;
    for (; j + 2 <= dynamics.multipliers; j += 2)
      add_multipliers<Lanes, 2>(dynamics, j, i, z, u, tangent, next);
    if (j < dynamics.multipliers) add_multipliers<Lanes, 1>(dynamics, j, i, z, u, tangent, next);
  }
}

}  // namespace keedmd::runtime
