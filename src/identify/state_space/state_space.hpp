// The stochastic model that every proposer in this folder offers (Kristensen, Madsen and Jørgensen,
// Automatica 2004):
//
//   s⁺ = M (f(s, taps) + G w)        y = the head of s + D Δu + v
//
// s is [outputs, velocities, hidden states, loads], scaled as in `Records`. The noises w and v are
// white. f, G, D and the size of v are lists of parameters, so that any of them can be fitted,
// added or dropped in the same way. M is fixed.
#pragma once

#include <compare>
#include <string>
#include <vector>

#include "base/lists.hpp"
#include "linalg/algebra.hpp"

namespace keedmd::detail {

/// Something that f can multiply.
struct Variable {
  enum Kind { state, tap, sine, cosine, custom, unit };
  Kind kind = state;
  int index = 0;  ///< Of the state, the tap, the user's feature or the tanh unit.

  auto operator<=>(const Variable&) const = default;  // NOLINT(modernize-use-nullptr)
};

/// Ascending, with repeats. The empty product is 1.
using Factors = std::vector<Variable>;

/// An input or a disturbance as it was `lag` samples ago.
struct Tap {
  int input = 0;
  int lag = 0;
  bool averaged = false;  ///< With the sample before that.

  bool operator==(const Tap&) const = default;
};

struct Parameter {
  enum Role {
    term,         ///< The coefficient of `factors` in a row of f.
    weight,       ///< That of one factor, or of none, in the sum of which unit `row` is the tanh.
    feedthrough,  ///< D(row, column)
    shock,        ///< The logarithm of the size of w[column], which enters `row` as it is,
    loading,      ///< and how much of it enters another row.
    sensor,       ///< The logarithm of the size of v[row].
  };
  enum Freedom { fixed, kept, optional };  ///< An optional one is dropped unless it pays.

  Role role = term;
  int row = 0;
  Factors factors{};
  double value = 0;
  Freedom freedom = kept;
  int column = 0;
  double lower = -kInfinity;
  double upper = kInfinity;
  double prior = kInfinity;  ///< The standard deviation of a weak prior about zero.
  double surprise = 0;       ///< The logarithm of how many others it was picked from.
  bool bounded = false;      ///< Whether physics leaves it a narrow range, which lowers its charge.

  [[nodiscard]] bool is_logarithm() const { return role == shock || role == sensor; }
};

/// A step of M: once f is known, row `to` gains `factor` times row `from`.
struct Sum {
  int to;
  int from;
  double factor = 1;
};

struct StateSpace {
  int outputs = 0;
  int velocities = 0;  ///< None, or for each output its last change, over the factor of its `Sum`.
  int states = 0;
  int loads = 0;
  std::vector<Tap> taps{};
  std::vector<Parameter> parameters{};
  std::vector<Sum> sums{};
  int integrators = 0;   ///< Its modes that are fixed at 1.
  int redundant = 0;     ///< How many of the free parameters only choose a basis.
  bool stable = false;   ///< Whether a fit must keep the modes of the tangent from growing.
  bool at_rest = false;  ///< Whether each segment starts in the steady state of a linear model.
  bool clipped = false;  ///< Whether f sees the outputs within their `Limits` alone.
  std::string family{};  ///< For its description.

  /// For each segment of the records: its first state, and then the inputs before its run began.
  std::vector<Vector> starts{};

  // What the last refinement found.
  Matrix gain{};        ///< Kalman's: states × outputs.
  Matrix transition{};  ///< The tangent that the gain is for.
  Matrix innovation{};  ///< The covariance that it expects of the one-step errors.
  double score = kInfinity;

  [[nodiscard]] int hidden() const { return states - outputs - velocities - loads; }
  [[nodiscard]] int units() const;
  [[nodiscard]] int shocks() const;
  [[nodiscard]] bool is_linear() const;
  /// Whether the tangent of its last refinement has a mode that grows.
  [[nodiscard]] bool is_unstable() const;
  [[nodiscard]] std::string describe() const;

  /// Adds the tap if it is new.
  Variable tap(const Tap& wanted);
  /// Adds a state at the end, which starts at zero, and returns its row.
  int add_state();
  Parameter& add_term(int row, Factors factors, double value, Parameter::Freedom freedom);
  /// Returns its column of G.
  int add_shock(int row, double size);
  /// Adds a load that drifts by `size` in a step and decays slowly, though within logs of so many
  /// samples. Nothing depends on it yet.
  Variable add_load(double size, int samples);
  /// Drops the units and the loads on which nothing depends, and the units that are constant.
  void tidy();

  /// M applied to the rows of a matrix.
  [[nodiscard]] Matrix summed(Matrix rows) const;
  /// M G: states × shocks.
  [[nodiscard]] Matrix shock_matrix() const;
  /// The standard deviations of v.
  [[nodiscard]] Vector sensor_noise() const;
  /// The covariance of M G w, with a trace of noise in every state, so that a filter exists.
  [[nodiscard]] Matrix process_noise() const;
};

}  // namespace keedmd::detail
