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
  /// For `differentiate` alone: the entries of the pool that each row's derivative must visit,
  /// ascending from 0. Those of row i lie from reach[i] to reach[i + 1].
  const int* reach = nullptr;

  [[nodiscard]] constexpr int variables() const { return states + inputs; }
  [[nodiscard]] constexpr int arguments() const { return variables() + 2 * angles; }
  [[nodiscard]] constexpr int scaled_at() const { return 1 + variables(); }
  [[nodiscard]] constexpr int angles_at() const { return scaled_at() + variables(); }
  [[nodiscard]] constexpr int borrowed_at() const { return angles_at() + 2 * angles; }
  [[nodiscard]] constexpr int units_at() const { return borrowed_at() + borrowed; }
  [[nodiscard]] constexpr int products_at() const { return units_at() + units; }
  [[nodiscard]] constexpr int pool_size() const { return products_at() + products; }
};

/// Evaluates a `NonlinearMap` at `Lanes` points, and then differentiates it there in reverse mode.
/// Each entry of an argument or a result is `Lanes` consecutive numbers, one for each point.
template <class T, int Lanes = 1>
class NonlinearStep {
 public:
  static constexpr int memory_size(const NonlinearMap<T>& map, const Lifting<T>& lifting) {
    const int lifting_once = map.states + lifting.size() + lifting.scratch_size();
    return Lanes * (2 * map.pool_size() + map.variables() + map.borrowed * lifting.states) +
           (map.borrowed > 0 ? lifting_once : 0);
  }

  /// `lifting` gives the borrowed features. `memory` holds `memory_size` numbers.
  NonlinearStep(const NonlinearMap<T>& map, const Lifting<T>& lifting, T* memory)
      : f_(map), lifting_(lifting), pool_(memory), adjoint_(memory + Lanes * map.pool_size()) {}

  /// `next` may be `s`.
  void advance(const T* s, const T* u, T* next) {
    fill_pool(s, u);
    const V* pool = packs(pool_);
    const int* entries = f_.entries;
    const T* coefficients = f_.coefficients;
    for (int i = 0; i < f_.states; ++i) {
      V even{};
      V odd{};
      const int end = f_.row_starts[i + 1];
      int t = f_.row_starts[i];
      for (; t + 1 < end; t += 2) {
        even += coefficients[t] * pool[entries[t]];
        odd += coefficients[t + 1] * pool[entries[t + 1]];
      }
      if (t < end) even += coefficients[t] * pool[entries[t]];
      packs(next)[i] = even + odd;
    }
  }

  /// Writes ∂s⁺/∂[s, u] at the point last advanced from: states × variables.
  void differentiate(T* jacobian) {
    for (int lane = 0; lane < Lanes && f_.borrowed > 0; ++lane) differentiate_borrowed(lane);
    for (int i = 0; i < f_.variables(); ++i) {
      write_unclipped(pool_ + Lanes * (1 + i), f_.lower[i], f_.upper[i], f_.gain[i],
                      scaled_slopes() + Lanes * i);
    }
    fill(jacobian, Lanes * f_.states * f_.variables(), T(0));
    const NonlinearMap<T> f = f_;  // A copy, which no store to a vector can change.
    for (int i = 0; i < f.states; ++i) pull_back(f, i, jacobian + Lanes * i * f.variables());
  }

  [[nodiscard]] const T* pool() const { return pool_; }

 private:
  using V = typename Pack<T, Lanes>::Type;
  static V* packs(T* values) { return reinterpret_cast<V*>(values); }
  static const V* packs(const T* values) { return reinterpret_cast<const V*>(values); }

  [[nodiscard]] T* scaled_slopes() const { return adjoint_ + Lanes * f_.pool_size(); }
  [[nodiscard]] T* borrowed_slopes() const { return scaled_slopes() + Lanes * f_.variables(); }
  [[nodiscard]] T* probe() const {
    return borrowed_slopes() + Lanes * f_.borrowed * lifting_.states;
  }

  // The lifted state of one lane, with entry j moved by `nudge`.
  const T* lifted(int lane, int j, T nudge) {
    T* s = probe();
    T* z = s + f_.states;
    for (int i = 0; i < f_.states; ++i) s[i] = pool_[Lanes * (1 + i) + lane];
    s[j] += nudge;
    lift(lifting_, s, z, z + lifting_.size());
    return z;
  }

  void fill_pool(const T* s, const T* u) {
    V* pool = packs(pool_);
    pool[0] = V{} + T(1);
    for (int i = 0; i < f_.states; ++i) pool[1 + i] = packs(s)[i];
    for (int i = 0; i < f_.inputs; ++i) pool[1 + f_.states + i] = packs(u)[i];
    const T* w = pool_ + Lanes;
    for (int i = 0; i < f_.variables(); ++i) {
      standardize(w + Lanes * i, f_.lower[i], f_.upper[i], f_.centre[i], f_.gain[i],
                  pool_ + Lanes * (f_.scaled_at() + i));
    }
    for (int a = 0; a < f_.angles; ++a) {
      T* sine = pool_ + Lanes * (f_.angles_at() + 2 * a);
      sine_and_cosine<Lanes>(w + Lanes * f_.angle_states[a], sine, sine + Lanes);
    }
    for (int lane = 0; lane < Lanes && f_.borrowed > 0; ++lane) {
      const T* z = lifted(lane, 0, 0);
      for (int b = 0; b < f_.borrowed; ++b) {
        pool_[Lanes * (f_.borrowed_at() + b) + lane] = z[f_.borrowed_features[b]];
      }
    }
    if (f_.units > 0) fill_units();
    V* product = pool + f_.products_at();
    const int* const end = f_.factors + 2 * f_.products;
    for (const int* pair = f_.factors; pair != end; pair += 2) {
      *product++ = pool[pair[0]] * pool[pair[1]];
    }
  }

  static void standardize(const T* __restrict w, T lower, T upper, T centre, T gain,
                          T* __restrict v) {
    for (int lane = 0; lane < Lanes; ++lane)
      v[lane] = (clip(w[lane], lower, upper) - centre) * gain;
  }

  void fill_units() {
    const int count = f_.units;
    const T* arguments = pool_ + Lanes * f_.scaled_at();
    const T* biases = f_.unit_weights + f_.arguments() * count;
    T* units = pool_ + Lanes * f_.units_at();
    if constexpr (Lanes == 1) {
      copy(biases, count, units);
      add_rows(arguments, f_.arguments(), f_.unit_weights, count, count, units);
    } else {
      multiply<Lanes>({f_.unit_weights, 1, count}, count, f_.arguments(), arguments, Lanes, Lanes,
                      units);
      for (int j = 0; j < count; ++j) packs(units)[j] += biases[j];
    }
    for (int j = 0; j < Lanes * count; ++j) units[j] = activation(units[j]);
  }

  // By central differences, since the user's features come with no derivatives.
  void differentiate_borrowed(int lane) {
    const int n = lifting_.states;
    for (int j = 0; j < n; ++j) {
      for (int side = -1; side <= 1; side += 2) {
        const T nudge = T(side) * kNudge<T> * lifting_.scale[j];
        const T* z = lifted(lane, j, nudge);
        for (int b = 0; b < f_.borrowed; ++b) {
          T& slope = borrowed_slopes()[Lanes * (b * n + j) + lane];
          slope = (side < 0 ? T(0) : slope) + z[f_.borrowed_features[b]] / (2 * nudge);
        }
      }
    }
  }

  // Writes what is not zero in one row of the Jacobian.
  void pull_back(const NonlinearMap<T>& f, int row, T* slopes) {
    V* adjoint = packs(adjoint_);
    const V* pool = packs(pool_);
    const int* const first = f.reach + f.reach[row];
    const int* last = f.reach + f.reach[row + 1] - 1;
    const V zero = pool[0] - T(1);  // A constant would become a call of memset, which is slower.
    for (const int* entry = first; entry <= last; ++entry) adjoint[*entry] = zero;
    const int end = f.row_starts[row + 1];
    for (int t = f.row_starts[row]; t < end; ++t) adjoint[f.entries[t]] = f.coefficients[t] - V{};
    for (const int products_at = f.products_at(); *last >= products_at; --last) {
      const V pull = adjoint[*last];
      const int* const pair = f.factors + 2 * (*last - products_at);
      const int a = pair[0];
      const int b = pair[1];
      adjoint[a] += pull * pool[b];
      adjoint[b] += pull * pool[a];
    }
    if (*last >= f.units_at()) pull_back_units();
    V* by_w = adjoint + 1;
    for (int b = 0; b < f.borrowed && *last >= f.borrowed_at(); ++b) {
      const V* gradient = packs(borrowed_slopes()) + b * lifting_.states;
      for (int j = 0; j < lifting_.states; ++j)
        by_w[j] += adjoint[f.borrowed_at() + b] * gradient[j];
    }
    for (int a = 0; a < f.angles; ++a) {
      const int sine = f.angles_at() + 2 * a;
      by_w[f.angle_states[a]] += adjoint[sine] * pool[sine + 1] - adjoint[sine + 1] * pool[sine];
    }
    const V* const scales = packs(scaled_slopes());
    for (const int* entry = first + 1; entry <= last && *entry < f.scaled_at(); ++entry) {
      const int j = *entry - 1;
      packs(slopes)[j] = by_w[j] + scales[j] * adjoint[f.scaled_at() + j];
    }
  }

  static void write_unclipped(const T* w, T lower, T upper, T gain, T* __restrict slopes) {
    for (int lane = 0; lane < Lanes; ++lane)
      slopes[lane] = clip(w[lane], lower, upper) == w[lane] ? gain : T(0);
  }

  void pull_back_units() {
    const int count = f_.units;
    V* by_units = packs(adjoint_) + f_.units_at();
    V* by_arguments = packs(adjoint_) + f_.scaled_at();
    const V* units = packs(pool_) + f_.units_at();
    for (int j = 0; j < count; ++j) by_units[j] *= T(1) - units[j] * units[j];
    for (int i = 0; i < f_.arguments(); ++i) {
      const T* weights = f_.unit_weights + i * count;
      if constexpr (Lanes == 1) {
        by_arguments[i] += dot(weights, by_units, count);
      } else {
        V sums[4] = {};
        int j = 0;
        for (; j + 4 <= count; j += 4) {
#pragma GCC unroll 4
          for (int way = 0; way < 4; ++way) sums[way] += weights[j + way] * by_units[j + way];
        }
        for (; j < count; ++j) sums[0] += weights[j] * by_units[j];
        by_arguments[i] += (sums[0] + sums[1]) + (sums[2] + sums[3]);
      }
    }
  }

  const NonlinearMap<T>& f_;
  const Lifting<T>& lifting_;
  T* pool_;
  T* adjoint_;
};

}  // namespace keedmd::runtime
