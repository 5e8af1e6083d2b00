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

/// to = from + w · row. Returns row · z, and if `Both` writes from · z too.
template <int Lanes, bool Both, class T>
T add_and_dot(const T* from, T w, const T* row, const T* z, int n, T* to, T& from_dot) {
  using V = typename Pack<T, Lanes>::Type;
  V sums{};
  V from_sums{};
  int c = 0;
  for (; c + Lanes <= n; c += Lanes) {
    const V entries = *reinterpret_cast<const V*>(row + c);
    const V base = *reinterpret_cast<const V*>(from + c);
    const V factors = *reinterpret_cast<const V*>(z + c);
    *reinterpret_cast<V*>(to + c) = base + w * entries;
    sums += entries * factors;
    if constexpr (Both) from_sums += base * factors;
  }
  T sum = sum_of_lanes<Lanes, T>(sums);
  if constexpr (Both) from_dot = sum_of_lanes<Lanes, T>(from_sums);
  for (int lane = 1; lane < Lanes && c < n; ++lane, ++c) {
    if constexpr (Both) from_dot += from[c] * z[c];
    to[c] = from[c] + w * row[c];
    sum += row[c] * z[c];
  }
  return sum;
}

/// Writes the tangent of a bilinear model at (z, u), and z⁺.
template <int Lanes, class T>
void linearize(const Dynamics<T>& dynamics, const T* z, const T* u, const Tangent<T>& tangent,
               T* next) {
  const int n = dynamics.lifted;
  const int m = dynamics.inputs;
  for (int i = 0; i < n; ++i) {
    const T* row = dynamics.matrix + i * dynamics.columns();
    T* by_z = tangent.row(i) + 1;
    T* by_u = tangent.row(i) + tangent.inputs_at;
    T constant = 0;
    T value = 0;
    for (int j = 0; j < m; ++j) {
      const T* coupling = row + n + m + j * n;
      const T gain = j == 0 ? add_and_dot<Lanes, true>(row, u[j], coupling, z, n, by_z, value)
                            : add_and_dot<Lanes, false>(by_z, u[j], coupling, z, n, by_z, value);
      value += (row[n + j] + gain) * u[j];
      if (j < tangent.controls) by_u[j] = row[n + j] + gain;
      constant += (j < tangent.controls ? -gain : row[n + j]) * u[j];
    }
    for (int j = m; j < dynamics.multipliers; ++j) {
      const int past = dynamics.past_inputs_at + j - m;
      const T gain =
          add_and_dot<Lanes, false>(by_z, z[past], row + n + m + j * n, z, n, by_z, value);
      value += gain * z[past];
      by_z[past] += gain;
      constant -= gain * z[past];
    }
    tangent.row(i)[0] = constant;
    next[i] = value;
  }
}

}  // namespace keedmd::runtime
