// What `adapt` adds to a model.
#pragma once

#include <cmath>

#include "arena.hpp"
#include "design.hpp"

namespace keedmd::runtime {

/// The model is given gain · u + bias in the place of each control u, and drift · φ(x) is added to
/// its next state x. φ is 1, each state, and the sine and cosine of each of the map's angles. Its
/// entry for an angle itself is zero, so that whole turns do not matter.
template <class T>
struct Correction {
  Correction(const Design<T>& design, Arena<T>& arena)
      : d(design),
        terms(terms_of(design)),
        gain(arena.reals(design.problem.inputs)),
        bias(arena.reals(design.problem.inputs)),
        drift(arena.reals(design.problem.states, terms)),
        regressors(arena.reals(terms)) {}

  static constexpr int terms_of(const Design<T>& design) {
    return design.adapt ? 1 + design.problem.states + 2 * design.map.angles : 0;
  }

  void reset() {
    fill(gain, d.problem.inputs, T(1));
    fill(bias, d.problem.inputs, T(0));
    fill(drift, d.problem.states * terms, T(0));
    learned = false;
  }

  [[nodiscard]] T effective(int input, T u) const { return gain[input] * u + bias[input]; }
  [[nodiscard]] T commanded(int input, T u) const { return (u - bias[input]) / gain[input]; }

  /// Computes `regressors`.
  void evaluate(const T* x) const {
    const int n = d.problem.states;
    regressors[0] = 1;
    for (int i = 0; i < n; ++i) regressors[1 + i] = d.wraps[i] != 0 ? T(0) : x[i];
    for (int a = 0; a < d.map.angles; ++a) {
      T* sine = regressors + 1 + n + 2 * a;
      sine_and_cosine<1>(x + d.map.angle_states[a], sine, sine + 1);
    }
  }

  void add_drift(const T* x, T* next) const {
    if (!learned) return;
    evaluate(x);
    for (int i = 0; i < d.problem.states; ++i) next[i] += dot(drift + i * terms, regressors, terms);
  }

  void add_drift(const T* x, const Tangent<T>& tangent) const {
    if (!learned) return;
    evaluate(x);
    const int n = d.problem.states;
    for (int i = 0; i < n; ++i) {
      const T* own = drift + i * terms;
      for (int j = 0; j <= n; ++j) tangent.at(i, j) += own[j];
      for (int a = 0, j = 1 + n; a < d.map.angles; ++a, j += 2) {
        const int angle = d.map.angle_states[a];
        const T slope = own[j] * regressors[j + 1] - own[j + 1] * regressors[j];
        tangent.at(i, 1 + angle) += slope;
        tangent.at(i, 0) +=
            own[j] * regressors[j] + own[j + 1] * regressors[j + 1] - slope * x[angle];
      }
    }
  }

  const Design<T>& d;
  int terms;
  T* gain;
  T* bias;
  T* drift;  ///< states × terms
  T* regressors;
  bool learned = false;
};

}  // namespace keedmd::runtime
