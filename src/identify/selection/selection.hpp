// Choosing a model by its held-out rollouts, among those whose MPC does well on the surrogate
// plant.
#pragma once

#include <vector>

#include "identify/selection/trial.hpp"

namespace keedmd::detail {

struct Selection {
  Trial chosen{};
  ModelData model{};  ///< The chosen candidate, trained on all the data unless that spoiled it.
  std::vector<Score> tried{};
  Names notes{};
  Names warnings{};
};

/// Throws `Error` if the data are too few for the lifting that was asked for.
Selection select_model(const TrainingSet& set, const FitOptions& options, Trainer& trainer,
                       Progress& progress);

}  // namespace keedmd::detail
