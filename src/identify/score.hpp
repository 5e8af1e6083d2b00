// The one measure by which models are compared: their rollout error on held-out data.
#pragma once

#include <string>
#include <vector>

#include "identify/tuning.hpp"
#include "model/model_data.hpp"

namespace keedmd::detail {

/// Squared rollout errors, steps ahead × measured, summed over windows.
struct Errors {
  Matrix squares;
  int windows = 0;
};

/// Over at most `most` windows of the embedded runs. The model is lifted again every `relift`
/// steps.
Errors held_out_errors(const ModelData& model, const Runs& runs, int horizon, int relift = 0,
                       int most = tuning::kScoredWindows);

/// Whether an error is clearly larger than a baseline's.
inline bool loses_to_baseline(double error, double baseline) {
  return !(error <= tuning::kBaselineMargin * baseline + tuning::kErrorFloor);
}

/// Pools the errors, and weighs each column by its `spread`.
Score score_of(std::string name, const std::vector<Errors>& errors, const Vector& spread);

}  // namespace keedmd::detail
