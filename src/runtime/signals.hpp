// A problem's signals as linear functions of the stages' points. Costs and bounds are on signals,
// so this is the only module that knows what an input, a rate, a state or an output is.
#pragma once

#include "arena.hpp"
#include "blocks.hpp"
#include "design.hpp"
#include "predictor.hpp"
#include "riccati.hpp"

namespace keedmd::runtime {

/// An array of points is laid out as `StageShape` says, and has a point −1 for the last input.
template <class T, class Target>
class Signals : Designed<T, Target> {
  using Designed<T, Target>::d_;
  using Designed<T, Target>::p_;

 public:
  Signals(const Design<T>& design, const Predictor<T, Target>& predictor, Arena<T>& arena)
      : Designed<T, Target>(design),
        predictor_(predictor),
        constants_(arena.reals(p_.outputs, p_.horizon)),
        slopes_(arena.reals(curved() ? p_.horizon * p_.outputs : 0, p_.lifted)),
        probe_(arena.reals(curved() ? p_.lifted : 0)) {}

  /// The node whose cost a signal of stage k enters.
  [[nodiscard]] int node_of(int signal, int k) const { return signal < p_.state_at() ? k : k + 1; }

  /// Writes how much `count` stages from `first` on change if the points do by `steps`.
  void read_change(int signal, int first, int count, const T* steps, T* __restrict values) const {
    const int stride = d_.stages().stride();
    const T* const entry = steps + place_of(signal, first);
    if (signal >= p_.output_at() && p_.outputs > 0) {
      for (int k = 0; k < count; ++k)
        values[k] = dot(slopes(signal, first + k), entry + k * stride, p_.lifted);
    } else if (is_rate(signal)) {
      for (int k = 0; k < count; ++k) values[k] = entry[k * stride] - entry[(k - 1) * stride];
    } else {
      for (int k = 0; k < count; ++k) values[k] = entry[k * stride];
    }
  }

  /// Likewise their values at some points.
  void read(int signal, int first, int count, const T* points, T* values) const {
    read_change(signal, first, count, points, values);
    if (signal < p_.output_at() || !curved()) return;
    add_scaled(T(1), constants_ + (signal - p_.output_at()) * p_.horizon + first, count, values);
  }

  /// Adds the gradient of Σ pulls · signal: the transpose of `read_change`.
  void pull(int signal, int first, int count, const T* pulls, T* __restrict gradients) const {
    const int stride = d_.stages().stride();
    T* const entry = gradients + place_of(signal, first);
    if (signal >= p_.output_at() && p_.outputs > 0) {
      for (int k = 0; k < count; ++k)
        add_scaled(pulls[k], slopes(signal, first + k), p_.lifted, entry + k * stride);
      return;
    }
    for (int k = 0; k < count; ++k) entry[k * stride] += pulls[k];
    for (int k = 0; k < count && is_rate(signal); ++k) entry[(k - 1) * stride] -= pulls[k];
  }

  /// Adds weight · (slope of a)ᵀ (slope of b), for two signals of one kind in stage k.
  void weigh(int a, int b, int k, T weight, const Hessian<T>& hessian) const {
    const int stride = d_.stages().stride();
    const int m = p_.inputs;
    if (a < p_.rate_at()) {
      hessian.uu[a * m + b] += weight;
    } else if (a < p_.state_at()) {
      const int i = a - m;
      const int last = p_.lifted + b - m;
      hessian.uu[i * m + b - m] += weight;
      hessian.ux[i * stride + last] -= weight;
      hessian.xx[(p_.lifted + i) * stride + last] += weight;
    } else if (a < p_.output_at() || p_.outputs == 0) {
      hessian.xx[(a - p_.state_at()) * stride + b - p_.state_at()] += weight;
    } else {
      for (int r = 0; r < p_.lifted; ++r)
        add_scaled(weight * slopes(a, k)[r], slopes(b, k), p_.lifted, hessian.xx + r * stride);
    }
  }

  /// The same for one signal's square, whose weight may be huge.
  void stiffen(int signal, int k, T weight, const Hessian<T>& hessian) const {
    if (is_rate(signal)) {
      hessian.changes[p_.input_of(signal)] += weight;
    } else {
      weigh(signal, signal, k, weight, hessian);
    }
  }

  /// Of a state or an output of stage k, given the covariance of its node's state.
  [[nodiscard]] T variance(int signal, int k, const T* covariance) const {
    const int stride = d_.stages().stride();
    if (signal < p_.output_at() || p_.outputs == 0)
      return covariance[(signal - p_.state_at()) * (stride + 1)];
    const T* const c = slopes(signal, k);
    T sum = 0;
    for (int r = 0; r < p_.lifted; ++r) sum += c[r] * dot(covariance + r * stride, c, p_.lifted);
    return sum;
  }

  /// Makes the outputs of the first `stages` stages exact at these points. Their slopes follow only
  /// `with_slopes`, by central differences, since the user's features come with no derivatives.
  void linearize(const T* points, int stages, bool with_slopes) {
    for (int k = 0; k < stages && curved(); ++k) {
      const T* const z = points + (k + 1) * d_.stages().stride();
      T* const rows = slopes_ + k * p_.outputs * p_.lifted;
      copy(p_.output_rows, p_.outputs * p_.lifted, rows);
      for (int i = 0; i < p_.outputs; ++i) constants_[i * p_.horizon + k] = 0;
      copy(z, p_.lifted, probe_);
      for (int probe = -1; probe < (with_slopes ? 2 * p_.states : 0); ++probe) {
        const int j = larger(probe, 0) / 2;
        const T nudge = probe < 0 ? T(0) : T(probe % 2 * 2 - 1) * kNudge<T> * d_.lifting.scale[j];
        probe_[j] += nudge;
        const T* const features = predictor_.features(probe_);
        probe_[j] = z[j];
        const int count = d_.lifting.features();
        for (int i = 0; i < p_.outputs; ++i) {
          const T value = dot(d_.output_features + i * count, features, count);
          if (probe >= 0) rows[i * p_.lifted + j] += value / (2 * nudge);
          constants_[i * p_.horizon + k] += probe < 0 ? value : -z[j] * value / (2 * nudge);
        }
      }
    }
  }

 private:
  [[nodiscard]] bool curved() const { return d_.output_features != nullptr; }
  [[nodiscard]] bool is_rate(int signal) const {
    return signal >= p_.rate_at() && signal < p_.state_at();
  }

  // Of the signal's entry among the points; for an output, of the state that it reads.
  [[nodiscard]] int place_of(int signal, int k) const {
    const int point = node_of(signal, k) * d_.stages().stride();
    if (signal < p_.state_at()) return point + p_.lifted + p_.input_of(signal);
    return signal < p_.output_at() ? point + signal - p_.state_at() : point;
  }

  [[nodiscard]] const T* slopes(int signal, int k) const {
    const int row = (signal - p_.output_at()) * p_.lifted;
    return curved() ? slopes_ + k * p_.outputs * p_.lifted + row : p_.output_rows + row;
  }

  const Predictor<T, Target>& predictor_;
  T* constants_;  // Of the outputs' tangents.
  T* slopes_;
  T* probe_;
};

}  // namespace keedmd::runtime
