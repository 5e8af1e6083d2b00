// Models and results in words and tables, and as JSON.
#pragma once

#include <string>
#include <vector>

#include "keedmd/model.hpp"
#include "keedmd/predict.hpp"

namespace keedmd::detail {

/// Rows of cells in aligned columns: the first to the left, the others to the right.
std::string aligned(const std::vector<Names>& rows);

/// Its sizes, dynamics, period and any dead time, in one line.
std::string describe_structure(const Model& model);
/// What was fitted, and its held-out error beside the baselines.
std::string describe_fit(const Model& model);
/// Everything that a person may want to know about a model.
std::string describe_model(const Model& model);
std::string describe_model_as_json(const Model& model);

std::string describe_prediction(const Model& model, const Prediction& prediction);
std::string describe_prediction_as_json(const Model& model, const Prediction& prediction);

}  // namespace keedmd::detail
