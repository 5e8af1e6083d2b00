// The model that this folder fits: s⁺ = f(s, u) for s = [outputs, hidden states], with the observer
// that estimates s. It is linear if f has only its constant and linear terms.
#pragma once

#include <string>

#include "base/random.hpp"
#include "model/model_data.hpp"

namespace keedmd::detail {

struct StateSpace {
  NonlinearMap map;
  Lifting lifting;       ///< The companion's, on this state. It gives the borrowed features.
  Matrix observer;       ///< states × outputs. The identity trusts the measurements fully.
  Matrix feedthrough;    ///< outputs × inputs, beyond what has been taken out of the data.
  bool filters = false;  ///< Whether the observer's gain is fitted.
  Vector step_size;      ///< The RMS change of each state in one step.

  [[nodiscard]] int states() const { return observer.rows(); }
  [[nodiscard]] int outputs() const { return observer.cols(); }
  [[nodiscard]] int hidden() const { return states() - outputs(); }
  [[nodiscard]] int units() const { return map.unit_weights.cols(); }
  [[nodiscard]] bool is_linear() const { return map.view().pool_size() == map.view().angles_at(); }

  /// Whether a term of the map is fitted. Those on the unclipped variables stay as they were set.
  [[nodiscard]] bool is_free(int term) const {
    return map.entries[term] == 0 || map.entries[term] > count(map.gain);
  }

  /// How many numbers are fitted.
  [[nodiscard]] int parameters() const;

  /// Of the tangent model at the origin.
  [[nodiscard]] double spectral_radius() const;

  /// Adds tanh units, with no effect yet. They feed the rows
  /// from `first_row` on.
  void add_units(int units, int first_row, Random& random);

  /// Adds every monomial of the arguments from degree 2 to `degree`, to a model that has no
  /// products, with no effect yet. Fitting those is the method of Paduart et al. (Automatica 2010).
  void add_monomials(int degree);

  [[nodiscard]] std::string describe() const;
};

/// `state_space` as a whole model, with the columns, the past samples and the lifted model of
/// `companion`. A linear one needs no companion, and takes that lifted model's place.
ModelData assemble(const StateSpace& state_space, ModelData companion);

}  // namespace keedmd::detail
