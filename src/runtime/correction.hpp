// What `adapt` adds to a model.
#pragma once

#include <cmath>

#include "arena.hpp"
#include "design.hpp"

namespace keedmd::runtime {

/// The model is given gain · u + bias in the place of each control u, and drift · φ(x) is added to
/// its next state x. φ is 1, each state, and the sine and cosine of each of the map's angles. Its
/// entry for an angle itself is zero, so that whole turns do not matter.
template <class T, class Target>
struct Correction : Designed<T, Target> {
  using Designed<T, Target>::d_;

  Correction(const Design<T>& design, Arena<T>& arena)
      : Designed<T, Target>(design),
        terms(terms_of(design)),
        gain(arena.reals(design.problem.inputs)),
        bias(arena.reals(design.problem.inputs)),
        drift(arena.reals(design.problem.states, terms)),
        regressors(arena.reals(terms)) {}

  static constexpr int terms_of(const Design<T>& design) {
    return design.adapt ? 1 + design.problem.states + 2 * design.map.angles : 0;
  }

  void reset() {
    fill(gain, d_.problem.inputs, T(1));
    fill(bias, d_.problem.inputs, T(0));
    fill(drift, d_.problem.states * terms, T(0));
    learned = false;
    ++revision;
  }

  [[nodiscard]] T effective(int input, T u) const {
    return d_.adapt ? gain[input] * u + bias[input] : u;
  }
  [[nodiscard]] T commanded(int input, T u) const {
    return d_.adapt ? (u - bias[input]) / gain[input] : u;
  }

  /// Computes `regressors`.
  void evaluate(const T* x) const {
    const int n = d_.problem.states;
    regressors[0] = 1;
    for (int i = 0; i < n; ++i) regressors[1 + i] = d_.wraps[i] != 0 ? T(0) : x[i];
    for (int a = 0; a < d_.map.angles; ++a) {
      T* sine = regressors + 1 + n + 2 * a;
      sine_and_cosine<1>(x + d_.map.angle_states[a], sine, sine + 1);
    }
  }

  void add_drift(const T* x, T* next) const {
    if (!d_.adapt || !learned) return;
    evaluate(x);
    for (int i = 0; i < d_.problem.states; ++i)
      next[i] += dot(drift + i * terms, regressors, terms);
  }

  /// Adds the drift's slopes by x to the rows of a Jacobian.
  void add_drift_slopes(const T* x, T* rows, int row_step, int column_step) const {
    if (!d_.adapt || !learned) return;
    evaluate(x);
    const int n = d_.problem.states;
    for (int i = 0; i < n; ++i) {
      const T* own = drift + i * terms;
      T* row = rows + i * row_step;
      for (int j = 0; j < n; ++j) row[j * column_step] += own[1 + j];
      for (int a = 0, j = 1 + n; a < d_.map.angles; ++a, j += 2) {
        row[d_.map.angle_states[a] * column_step] +=
            own[j] * regressors[j + 1] - own[j + 1] * regressors[j];
      }
    }
  }

  int terms;
  T* gain;
  T* bias;
  T* drift;  ///< states × terms
  T* regressors;
  bool learned = false;
  unsigned revision = 0;  ///< Counts the changes.
};

}  // namespace keedmd::runtime
