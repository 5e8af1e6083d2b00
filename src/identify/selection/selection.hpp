// Choosing a lifted model: by its held-out rollouts, its size, and how its MPC does on the
// surrogate.
#pragma once

#include <optional>
#include <vector>

#include "identify/selection/trainer.hpp"

namespace keedmd::detail {

/// A candidate that has been trained and scored.
struct Trial {
  Candidate candidate;
  ModelData model;  ///< As trained on the first split.
  Score score;
  Vector fold_errors;
  double merit = 0;  ///< The error, charged for size and for unsteadiness. Less is better.
  std::optional<double> control_ratio{};  ///< Its MPC's cost over the linear model's, once known.
};

struct Selection {
  Trial chosen{};
  ModelData model{};  ///< The chosen candidate, trained on all the data unless that spoiled it.
  Matrix riccati_transition{};  ///< For `ModelData`'s field of that name.
  std::vector<Score> tried{};
  Names notes{};
  Names warnings{};
};

/// Throws `Error` if the data are too few for the lifting that was asked for.
Selection select_model(const TrainingSet& set, const FitOptions& options, Trainer& trainer,
                       Progress& progress);

}  // namespace keedmd::detail
