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

  [[nodiscard]] T* row(int i) const { return values + std::ptrdiff_t{i} * stride; }
  [[nodiscard]] Tangent from_row(int i) const { return {row(i), stride, inputs_at, controls}; }
};

/// Writes the tangent at (z, u), and z⁺.
template <class T>
void linearize(const Dynamics<T>& dynamics, const T* z, const T* u, const Tangent<T>& tangent,
               T* next) {
  const int n = dynamics.lifted;
  const int m = dynamics.inputs;
  for (int i = 0; i < n; ++i) {
    const T* row = dynamics.matrix + i * dynamics.columns();
    T* by_z = tangent.row(i) + 1;
    T* by_u = tangent.row(i) + tangent.inputs_at;
    copy(row, n, by_z);
    copy(row + n, tangent.controls, by_u);
    T constant = 0;
    for (int j = tangent.controls; j < m; ++j) constant += row[n + j] * u[j];
    T value = dot(row, z, n) + dot(row + n, u, m);
    for (int j = 0; j < dynamics.multipliers; ++j) {
      const T* coupling = row + n + m + j * n;
      const T w = dynamics.multiplier(j, z, u);
      const T gain = dot(coupling, z, n);
      add_scaled(w, coupling, n, by_z);
      value += w * gain;
      if (j >= tangent.controls && j < m) continue;
      (j < m ? by_u[j] : by_z[dynamics.past_inputs_at + j - m]) += gain;
      constant -= w * gain;
    }
    tangent.row(i)[0] = constant;
    next[i] = value;
  }
}

}  // namespace keedmd::runtime
