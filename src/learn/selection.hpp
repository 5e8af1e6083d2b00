// Choosing a model by its held-out rollouts, among those whose MPC does well on the surrogate
// plant.
#pragma once

#include <vector>

#include "learn/trainer.hpp"

namespace keedmd::detail {

struct Trial {
  Candidate candidate;
  ModelData model;  ///< As trained on the first split.
  Score score;
  Vector fold_errors;
  int windows = 1;        ///< Held out in the first split.
  double long_error = 0;  ///< Over the whole horizon, if the fitted rollouts are shorter.
  double worst_fold = 1;  ///< Its error over the linear model's, on the fold where that is largest.
  Vector control_ratios{};  ///< Its control costs over the linear model's. For contenders only.
};

struct Selection {
  Trial chosen{};
  ModelData model{};  ///< The chosen candidate, trained on all the data unless that spoiled it.
  std::vector<Score> tried{};
  Names notes{};
  Names warnings{};
  bool delays_pay = true;  ///< If not, nothing else is set: fit again without the chosen delays.
};

/// Throws `Error` if the data are too few for the lifting that was asked for.
Selection select_model(const Study& study, const FitOptions& options, Trainer& trainer,
                       Progress& progress);

}  // namespace keedmd::detail
