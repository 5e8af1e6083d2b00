// From logs to what every candidate is trained on: evenly sampled, cleaned runs in deviations from
// the equilibrium, split for validation, with the nominal model and the surrogate.
#pragma once

#include <optional>
#include <vector>

#include "base/progress.hpp"
#include "data/folds.hpp"
#include "identify/nominal/surrogate.hpp"
#include "keedmd/fit.hpp"

namespace keedmd::detail {

inline constexpr const char* kSmoothedNote =
    "The states are noisy, and were smoothed for training.";

struct TrainingSet {
  /// What all candidates share: it lacks only a lifting and a transition.
  ModelData model_template;
  FeatureContext features;
  int horizon = 0;
  int fit_horizon = 0;  ///< Of the rollouts that are fitted and compared. It may be the shorter.
  Vector spread;        ///< Of each state. Errors are measured in these units.

  /// If the logs show a stable plant, no eigenvalue of a linear lifted model may exceed this.
  double radius_limit = kInfinity;

  /// A share of the measurements, with the inputs as they were logged rather than as they act.
  Runs logged;

  Runs runs;  ///< All the data, embedded.
  /// Of a share that is large enough to choose by. Several if one would hold out too little.
  std::vector<Split> splits;
  /// The first split as measured, with no smoothing, for the figures that are reported.
  Split measured;
  std::optional<Surrogate> surrogate;  ///< For the methods that select.
};

/// Throws `Error` if the logs cannot support a model. Notes go to `set.model_template.summary`.
TrainingSet prepare_training_set(const Logs& logs, const FitOptions& options, Progress& progress);

/// The delays that a model has unless the user or the selection says otherwise.
Embedding default_embedding(const Columns& columns, const FitOptions& options);

}  // namespace keedmd::detail
