// The part of a fit that follows the lifted model's: look for a state-space model, and decide
// whether it is worth its cost.
#pragma once

#include <optional>

#include "identify/selection/trainer.hpp"
#include "identify/state_space/search.hpp"

namespace keedmd::detail {

/// Whether these options call for the stage.
bool fits_state_space(const FitOptions& options);

class StateSpaceStage {
 public:
  /// `lifted` is the lifted model that was chosen, as fitted to the first split, and `lifted_error`
  /// its error over all the splits. Runs the search.
  StateSpaceStage(const TrainingSet& set, const FitOptions& options, const ModelData& lifted,
                  double lifted_error, Progress& progress);

  /// The model to use; null if that is the lifted one. Adds the reason to `notes`. `dmdc` is that
  /// baseline, as fitted to the first split.
  const Validated* choose(const ModelData& dmdc, Names& notes) const;

  /// As fitted to the first split, on its held-out part.
  [[nodiscard]] Errors held_out_errors(const Validated& validated, int horizon) const;

  [[nodiscard]] const Runs& runs() const { return runs_; }
  [[nodiscard]] const StateSpaceSearch& search() const { return search_; }

 private:
  [[nodiscard]] double error_of(const Validated* validated) const;
  [[nodiscard]] double control_ratio(const Validated* cheap, const Validated& nonlinear,
                                     const ModelData& dmdc) const;
  const Validated* compare(const ModelData& dmdc, Names& notes) const;

  const TrainingSet& set_;
  const FitOptions& options_;
  const ModelData& lifted_;
  double lifted_error_;
  Progress& progress_;
  Runs runs_;  // As measured, with the held-out parts in their places.
  StateSpaceSearch search_;
};

}  // namespace keedmd::detail
