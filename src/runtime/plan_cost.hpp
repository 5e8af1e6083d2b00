// What a trajectory of a nonlinear model costs, for choosing between minima.
#pragma once

#include "arena.hpp"
#include "bounds.hpp"
#include "predictor.hpp"

namespace keedmd::runtime {

template <class T, class Target>
class PlanCost {
 public:
  PlanCost(const Design<T>& design, const Predictor<T, Target>& predictor, const Bounds<T>& bounds,
           const T* parameters, Arena<T>& arena)
      : d_(design),
        p_(design.problem),
        predictor_(predictor),
        bounds_(bounds),
        parameters_(parameters),
        work_(arena.reals(p_.carried() + p_.signals())) {}

  /// The problem's cost, raised for the worst breach of a bound on a state or an output. `inputs`
  /// has the controls and the disturbances.
  T of(const T* nodes, const T* inputs) const {
    T cost = 0;
    T violation = 0;
    const int m = p_.inputs;
    const T* last = parameters_ + p_.lifted;
    for (int k = 0; k < p_.horizon; ++k) {
      const T* u = inputs + k * d_.embedding.inputs;
      const T* z = nodes + (k + 1) * p_.lifted;
      const T* features = d_.output_features == nullptr ? nullptr : predictor_.features(z);
      const int count = features == nullptr ? 0 : d_.lifting.features();
      T* error = work_;
      for (int i = 0; i < m; ++i)
        *error++ = u[i] - parameters_[p_.input_reference_at() + k * m + i];
      for (int i = 0; i < m; ++i) *error++ = u[i] - last[i];
      for (int i = 0; i < p_.states; ++i) {
        const T x = d_.state_origin()[i] + z[i];
        if (p_.bounded > m)
          violation = larger(violation, magnitude(x - bounds_.limit(2 * m + i, x)) / d_.spans[i]);
        *error++ = z[i] - parameters_[p_.reference_at() + k * p_.states + i];
      }
      for (int i = 0; i < p_.outputs; ++i) {
        const T y = dot(p_.output_rows + i * p_.lifted, z, p_.lifted) +
                    dot(d_.output_features + i * count, features, count);
        const T excess = magnitude(y - bounds_.limit(2 * m + p_.states + i, y));
        violation = larger(violation, excess / d_.spans[p_.states + m + i]);
        *error++ = y - p_.output_targets[i];
      }
      for (int i = 0; i < p_.signals(); ++i) {
        const T* weights = p_.weights + i * p_.signals();
        if (weights[i] == 0) continue;
        T across = 0;
        for (int j = 0; j < i; ++j) across += weights[j] * work_[j];
        cost += work_[i] * (weights[i] * work_[i] + 2 * across);
      }
      last = u;
    }
    return (cost + terminal_cost(nodes + p_.horizon * p_.lifted, last)) *
           (1 + kViolationPrice * violation);
  }

 private:
  // Breaking a bound by a hundredth of the span counts as much as doubling the cost.
  static constexpr T kViolationPrice = 100;

  T terminal_cost(const T* z, const T* last) const {
    if (p_.terminal == nullptr) return 0;
    copy(z, p_.lifted, work_);
    T cost = 0;
    copy(last, p_.inputs, work_ + p_.lifted);
    for (int j = p_.one_at(); j < p_.carried(); ++j) {
      work_[j] = parameters_[p_.parameter_of(j, p_.horizon - 1)];
    }
    for (int i = 0; i < p_.carried(); ++i) {
      cost += work_[i] * dot(p_.terminal + i * p_.carried(), work_, p_.carried());
    }
    return cost;
  }

  const Design<T>& d_;
  const Problem<T>& p_;
  const Predictor<T, Target>& predictor_;
  const Bounds<T>& bounds_;
  const T* parameters_;
  T* work_;
};

}  // namespace keedmd::runtime
