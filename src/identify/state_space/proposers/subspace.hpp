// Proposes linear models with hidden states, from a predictor-based subspace method (Chiuso, 2007),
// which holds under feedback too.
#pragma once

#include <vector>

#include "identify/state_space/records.hpp"

namespace keedmd::detail {

/// A long ARX model predicts the future from the past. What the present outputs leave of those
/// predictions is reduced to its principal components, and these are taken for the hidden states.
class Subspace {
 public:
  /// `feedthrough` is scaled as the records are, and may be empty.
  Subspace(const Records& records, std::vector<int> dead_time, Matrix feedthrough, int most_hidden);

  /// How many hidden states the logs reveal.
  [[nodiscard]] int most_hidden() const;

  /// By how much the logarithm of a refined model's likelihood falls short of the ARX model's, for
  /// each sample.
  [[nodiscard]] double shortfall(const StateSpace& model) const;

  /// The components can favour the next step or the whole future, and either may be the better
  /// start.
  static constexpr int kWeightings = 2;

  /// By a regression on those states. A `stable` one has its poles moved into the unit circle.
  [[nodiscard]] StateSpace model(int hidden, int weighting, bool stable) const;

 private:
  struct States {
    int hidden = 0;
    Matrix moments;  // The mean products of [1, u, s, s⁺].
    Matrix starts;   // s at the start of each segment.
  };

  const Records& records_;
  std::vector<int> dead_time_;
  Matrix feedthrough_;
  Matrix innovation_;  // The ARX model's.
  States states_[kWeightings];
};

}  // namespace keedmd::detail
