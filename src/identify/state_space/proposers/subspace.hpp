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
  [[nodiscard]] int most_hidden() const { return found_; }

  /// By a regression on those states. A `stable` one has its growing modes reflected into the unit circle.
  [[nodiscard]] StateSpace model(int hidden, bool stable) const;

 private:
  const Records& records_;
  std::vector<int> dead_time_;
  Matrix feedthrough_;
  int found_ = 0;
  Matrix moments_;  // The mean products of [1, u, s, s⁺].
  Matrix starts_;   // s at the start of each segment.
};

}  // namespace keedmd::detail
