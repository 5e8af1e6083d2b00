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

/// The error, charged for a model's size: twice the size must gain more than chance does.
double charged(double error, int size);

/// Whether an error is large enough to matter, and a baseline does without most of its square.
bool loses_to_baseline(double error, double baseline);

/// Pools the errors, and weighs each column by its `spread`.
Score score_of(std::string name, const std::vector<Errors>& errors, const Vector& spread);

}  // namespace keedmd::detail
