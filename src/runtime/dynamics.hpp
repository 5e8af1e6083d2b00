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

template <class T>
void advance(const Dynamics<T>& dynamics, const T* z, const T* u, T* next) {
  const int n = dynamics.lifted;
  const int m = dynamics.inputs;
  for (int i = 0; i < n; ++i) {
    const T* row = dynamics.matrix + i * dynamics.columns();
    T sum = dot(row, z, n) + dot(row + n, u, m);
    for (int j = 0; j < dynamics.multipliers; ++j) {
      sum += dynamics.multiplier(j, z, u) * dot(row + n + m + j * n, z, n);
    }
    next[i] = sum;
  }
}

/// Writes the tangent model at (z, u) as [A_k B_k c_k], lifted × (lifted + inputs + 1), so that
/// z⁺ ≈ A_k z + B_k u + c_k.
template <class T>
void linearize(const Dynamics<T>& dynamics, const T* z, const T* u, T* tangent) {
  const int n = dynamics.lifted;
  const int m = dynamics.inputs;
  for (int i = 0; i < n; ++i) {
    const T* row = dynamics.matrix + i * dynamics.columns();
    T* out = tangent + i * (n + m + 1);
    copy(row, n + m, out);
    out[n + m] = 0;
    for (int j = 0; j < dynamics.multipliers; ++j) {
      const T* coupling = row + n + m + j * n;
      const T w = dynamics.multiplier(j, z, u);
      const T gain = dot(coupling, z, n);
      add_scaled(w, coupling, n, out);
      out[j < m ? n + j : dynamics.past_inputs_at + j - m] += gain;
      out[n + m] -= w * gain;
    }
  }
}

}  // namespace keedmd::runtime
