// A candidate that has been trained, and how well it predicts held-out data.
#pragma once

#include <vector>

#include "identify/selection/trainer.hpp"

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

/// `folds` are the model's errors on each of the set's splits.
Trial make_trial(const TrainingSet& set, const Candidate& candidate, ModelData model,
                 const std::vector<Errors>& folds);

/// What `Trial::worst_fold` is to hold.
double worst_fold(const Trial& trial, const Trial& linear);

/// The held-out error, with a handicap for what makes a model costlier or more brittle: a
/// challenger must win by more than chance would give it. Less is better.
double merit(const Trial& trial);

}  // namespace keedmd::detail
