// The cost module: weighted squares of the signals' distances from their references, and the
// terminal form.
#pragma once

#include "arena.hpp"
#include "design.hpp"
#include "signals.hpp"

namespace keedmd::runtime {

template <class T, class Target>
class StageCost : Designed<T, Target> {
  using Designed<T, Target>::d_;
  using Designed<T, Target>::p_;

 public:
  /// `parameters` is laid out as `Problem` says, and is read at each call.
  StageCost(const Design<T>& design, const Signals<T, Target>& signals, const T* parameters,
            Arena<T>& arena)
      : Designed<T, Target>(design),
        signals_(signals),
        parameters_(parameters),
        hessians_(arena.reals(2, Hessian<T>::memory_size(d_.stages()))),
        units_(arena.reals(p_.signals())),
        errors_(arena.reals(p_.signals(), p_.horizon)),
        pulls_(arena.reals(larger(p_.horizon, p_.carried()))) {}

  /// Call it first, and whenever the weights change. Inputs and rates are weighed after division by
  /// `input_scale`, unless that is null.
  void set_up(const T* input_scale) {
    const StageShape s = d_.stages();
    for (int a = 0; a < p_.signals(); ++a)
      units_[a] =
          a < p_.state_at() && input_scale != nullptr ? 1 / input_scale[p_.input_of(a)] : T(1);
    fill(hessians_, 2 * Hessian<T>::memory_size(s), T(0));
    const Hessian<T> last(s, constant_hessian(p_.horizon));
    for (int a = 0; a < p_.output_at(); ++a) {
      for (int b = 0; b < p_.output_at(); ++b) {
        if (weight(a, b) == 0) continue;
        signals_.weigh(a, b, 0, weight(a, b), Hessian<T>(s, hessians_));
        if (a >= p_.state_at()) signals_.weigh(a, b, 0, weight(a, b), last);
      }
    }
    for (int r = 0; r < s.size() && p_.terminal != nullptr; ++r)
      add_scaled(T(1), p_.terminal + r * p_.carried(), s.size(), last.xx + r * s.stride());
  }

  /// A node's Hessian is this part, and what `add_hessian` adds if it `varies`.
  [[nodiscard]] T* constant_hessian(int node) const {
    return hessians_ + (node < p_.horizon ? 0 : Hessian<T>::memory_size(d_.stages()));
  }
  [[nodiscard]] bool varies() const { return p_.outputs > 0 && p_.weighs_outputs(); }

  void add_hessian(int node, const Hessian<T>& hessian) const {
    for (int a = p_.output_at(); a < p_.signals() && node > 0; ++a) {
      if (weight(a, a) != 0) signals_.weigh(a, a, node - 1, weight(a, a), hessian);
    }
  }

  /// Adds half the cost's gradient at these points, and returns the cost.
  T add_gradient(const T* points, T* gradients) const {
    const int horizon = p_.horizon;
    T cost = 0;
    for (int a = 0; a < p_.signals(); ++a) {
      if (weight(a, a) != 0) write_errors(a, points, errors_ + a * horizon);
    }
    for (int a = 0; a < p_.signals(); ++a) {
      if (weight(a, a) == 0) continue;
      fill(pulls_, horizon, T(0));
      const int end = p_.end_of_kind(a);
      for (int b = p_.first_of_kind(a); b < end; ++b) {
        if (p_.weights[a * p_.signals() + b] != 0 && weight(b, b) != 0)
          add_scaled(weight(a, b), errors_ + b * horizon, horizon, pulls_);
      }
      cost += dot(pulls_, errors_ + a * horizon, horizon);
      signals_.pull(a, 0, horizon, pulls_, gradients);
    }
    return p_.terminal == nullptr ? cost : cost + add_terminal(points, gradients);
  }

 private:
  [[nodiscard]] T weight(int a, int b) const {
    return units_[a] * units_[b] * p_.weights[a * p_.signals() + b];
  }

  void write_errors(int signal, const T* points, T* __restrict errors) const {
    signals_.read(signal, 0, p_.horizon, points, errors);
    const T* reference = nullptr;
    int step = 0;
    if (signal < p_.rate_at()) {
      reference = parameters_ + p_.input_reference_at() + signal;
      step = p_.inputs;
    } else if (signal >= p_.output_at()) {
      reference = p_.output_targets + signal - p_.output_at();
    } else if (signal >= p_.state_at()) {
      reference = parameters_ + p_.reference_at() + signal - p_.state_at();
      step = p_.states;
    }
    for (int k = 0; k < p_.horizon && reference != nullptr; ++k) errors[k] -= reference[k * step];
  }

  T add_terminal(const T* points, T* gradients) const {
    const int stride = d_.stages().stride();
    // The last input lies a point before the last state.
    const auto place = [&](int j) { return (p_.horizon - (j < p_.lifted ? 0 : 1)) * stride + j; };
    for (int j = 0; j < p_.carried(); ++j)
      pulls_[j] =
          j < p_.one_at() ? points[place(j)] : parameters_[p_.parameter_of(j, p_.horizon - 1)];
    T cost = 0;
    for (int j = 0; j < (d_.has_map() ? p_.carried() : p_.one_at()); ++j) {
      const T slope = dot(p_.terminal + j * p_.carried(), pulls_, p_.carried());
      cost += slope * pulls_[j];
      if (j < p_.one_at()) gradients[place(j)] += slope;
    }
    return cost;
  }

  const Signals<T, Target>& signals_;
  const T* parameters_;
  T* hessians_;  // Of a node before the last, and of the last.
  T* units_;
  T* errors_;
  T* pulls_;
};

}  // namespace keedmd::runtime
