// One step of a nonlinear model, whose features are computed afresh from each state.
#pragma once

#include <cmath>

#include "dense.hpp"
#include "lifting.hpp"

namespace keedmd::runtime {

/// s⁺_i = Σ coefficients[t] · pool[entries[t]], over the terms t of row i. With w = [s, u], the
/// pool holds, in this order:
///
///   1
///   w               as it is, so that the model goes on linearly outside the logs
///   v               (clip(w, lower, upper) − centre) · gain
///   sin, cos        of each listed entry of s
///   borrowed        listed entries of the lifted state: eigenfunctions, or the user's features
///   units           tanh of a weighted sum of the arguments [v, sin, cos], plus a bias
///   products        each of two earlier entries
template <class T>
struct NonlinearMap {
  int states = 0;  ///< Zero if the model has no such map.
  int inputs = 0;
  const T* lower = nullptr;
  const T* upper = nullptr;
  const T* centre = nullptr;
  const T* gain = nullptr;
  int angles = 0;
  const int* angle_states = nullptr;
  int borrowed = 0;
  const int* borrowed_features = nullptr;
  int units = 0;
  const T* unit_weights = nullptr;  ///< (arguments + 1) × units; the last row is the biases.
  int products = 0;
  const int* factors = nullptr;     ///< products × 2
  const int* row_starts = nullptr;  ///< states + 1. Within a row, the entries ascend.
  const int* entries = nullptr;
  const T* coefficients = nullptr;

  [[nodiscard]] constexpr int variables() const { return states + inputs; }
  [[nodiscard]] constexpr int arguments() const { return variables() + 2 * angles; }
  [[nodiscard]] constexpr int scaled_at() const { return 1 + variables(); }
  [[nodiscard]] constexpr int angles_at() const { return scaled_at() + variables(); }
  [[nodiscard]] constexpr int borrowed_at() const { return angles_at() + 2 * angles; }
  [[nodiscard]] constexpr int units_at() const { return borrowed_at() + borrowed; }
  [[nodiscard]] constexpr int products_at() const { return units_at() + units; }
  [[nodiscard]] constexpr int pool_size() const { return products_at() + products; }
};

/// Evaluates a `NonlinearMap` at one point, and then differentiates it there in reverse mode.
template <class T>
class NonlinearStep {
 public:
  static constexpr int memory_size(const NonlinearMap<T>& map, const Lifting<T>& lifting) {
    const int borrowing = map.borrowed * lifting.states + map.states + lifting.size();
    return 2 * map.pool_size() + (map.borrowed > 0 ? borrowing + lifting.scratch_size() : 0);
  }

  /// `lifting` gives the borrowed features. `memory` holds `memory_size` numbers.
  NonlinearStep(const NonlinearMap<T>& map, const Lifting<T>& lifting, T* memory)
      : f_(map), lifting_(lifting), pool_(memory), adjoint_(memory + map.pool_size()) {}

  /// `next` may be `s`.
  void advance(const T* s, const T* u, T* next) {
    fill_pool(s, u);
    for (int i = 0; i < f_.states; ++i) {
      T sum = 0;
      for (int t = f_.row_starts[i]; t < f_.row_starts[i + 1]; ++t) {
        sum += f_.coefficients[t] * pool_[f_.entries[t]];
      }
      next[i] = sum;
    }
  }

  /// Writes ∂s⁺/∂[s, u] at the point last advanced from: states × variables. Unless it is null,
  /// `unit_slopes` (states × units) gets the derivatives by each unit's weighted sum.
  void differentiate(T* jacobian, T* unit_slopes = nullptr) {
    if (f_.borrowed > 0) differentiate_borrowed();
    for (int i = 0; i < f_.states; ++i) {
      pull_back(i);
      copy(adjoint_ + 1, f_.variables(), jacobian + i * f_.variables());
      if (unit_slopes != nullptr) {
        copy(adjoint_ + f_.units_at(), f_.units, unit_slopes + i * f_.units);
      }
    }
  }

  [[nodiscard]] const T* pool() const { return pool_; }

 private:
  [[nodiscard]] T* borrowed_slopes() const { return adjoint_ + f_.pool_size(); }
  [[nodiscard]] T* probe() const { return borrowed_slopes() + f_.borrowed * lifting_.states; }

  const T* lifted(const T* s) {
    T* z = probe() + f_.states;
    lift(lifting_, s, z, z + lifting_.size());
    return z;
  }

  void fill_pool(const T* s, const T* u) {
    T* w = pool_ + 1;
    T* v = pool_ + f_.scaled_at();
    pool_[0] = 1;
    copy(s, f_.states, w);
    copy(u, f_.inputs, w + f_.states);
    for (int i = 0; i < f_.variables(); ++i) {
      v[i] = (clip(w[i], f_.lower[i], f_.upper[i]) - f_.centre[i]) * f_.gain[i];
    }
    for (int a = 0; a < f_.angles; ++a) {
      pool_[f_.angles_at() + 2 * a] = std::sin(w[f_.angle_states[a]]);
      pool_[f_.angles_at() + 2 * a + 1] = std::cos(w[f_.angle_states[a]]);
    }
    if (f_.borrowed > 0) {
      const T* z = lifted(w);
      for (int b = 0; b < f_.borrowed; ++b)
        pool_[f_.borrowed_at() + b] = z[f_.borrowed_features[b]];
    }
    if (f_.units > 0) {
      T* units = pool_ + f_.units_at();
      copy(f_.unit_weights + f_.arguments() * f_.units, f_.units, units);
      add_rows(v, f_.arguments(), f_.unit_weights, f_.units, f_.units, units);
      for (int j = 0; j < f_.units; ++j) units[j] = activation(units[j]);
    }
    T* products = pool_ + f_.products_at();
    for (int p = 0; p < f_.products; ++p) {
      products[p] = pool_[f_.factors[2 * p]] * pool_[f_.factors[2 * p + 1]];
    }
  }

  // By central differences, since the user's features come with no derivatives.
  void differentiate_borrowed() {
    constexpr T kNudge = T(sizeof(T) < sizeof(double) ? 5e-3 : 1e-5);  // The cube root of epsilon.
    T* s = probe();
    copy(pool_ + 1, f_.states, s);
    fill(borrowed_slopes(), f_.borrowed * lifting_.states, T(0));
    for (int j = 0; j < lifting_.states; ++j) {
      for (int side = -1; side <= 1; side += 2) {
        const T nudge = T(side) * kNudge * lifting_.scale[j];
        s[j] = pool_[1 + j] + nudge;
        const T* z = lifted(s);
        for (int b = 0; b < f_.borrowed; ++b) {
          borrowed_slopes()[b * lifting_.states + j] += z[f_.borrowed_features[b]] / (2 * nudge);
        }
      }
      s[j] = pool_[1 + j];
    }
  }

  void pull_back(int row) {
    fill(adjoint_, f_.pool_size(), T(0));
    int last = 0;
    for (int t = f_.row_starts[row]; t < f_.row_starts[row + 1]; ++t) {
      adjoint_[last = f_.entries[t]] = f_.coefficients[t];
    }
    for (int p = last - f_.products_at(); p >= 0; --p) {
      const T pull = adjoint_[f_.products_at() + p];
      adjoint_[f_.factors[2 * p]] += pull * pool_[f_.factors[2 * p + 1]];
      adjoint_[f_.factors[2 * p + 1]] += pull * pool_[f_.factors[2 * p]];
    }
    T* by_w = adjoint_ + 1;
    T* by_v = adjoint_ + f_.scaled_at();
    if (f_.units > 0 && last >= f_.units_at()) {
      T* by_units = adjoint_ + f_.units_at();
      const T* units = pool_ + f_.units_at();
      for (int j = 0; j < f_.units; ++j) by_units[j] *= 1 - units[j] * units[j];
      for (int i = 0; i < f_.arguments(); ++i) {
        by_v[i] += dot(f_.unit_weights + i * f_.units, by_units, f_.units);
      }
    }
    for (int b = 0; b < f_.borrowed; ++b) {
      add_scaled(adjoint_[f_.borrowed_at() + b], borrowed_slopes() + b * lifting_.states,
                 lifting_.states, by_w);
    }
    for (int a = 0; a < f_.angles; ++a) {
      const int sine = f_.angles_at() + 2 * a;
      by_w[f_.angle_states[a]] +=
          adjoint_[sine] * pool_[sine + 1] - adjoint_[sine + 1] * pool_[sine];
    }
    for (int i = 0; i < f_.variables(); ++i) {
      const T w = pool_[1 + i];
      if (w >= f_.lower[i] && w <= f_.upper[i]) by_w[i] += by_v[i] * f_.gain[i];
    }
  }

  const NonlinearMap<T>& f_;
  const Lifting<T>& lifting_;
  T* pool_;
  T* adjoint_;
};

}  // namespace keedmd::runtime
