// Residual analysis (Ljung, System Identification, 1999, section 16.6). A model that has caught all
// of the dynamics leaves one-step errors that are white, and that owe nothing to past inputs.
#pragma once

#include <string>
#include <vector>

#include "data/runs.hpp"
#include "keedmd/model.hpp"

namespace keedmd::detail {

/// The correlation of a residual at time t with some signal at time t − lag.
struct Correlation {
  std::string signal;
  int first_lag = 0;
  Vector values;    ///< At successive lags.
  double band = 0;  ///< If there were no relation, 99 % of them would lie within ± this.
};

struct Residual {
  double rms = 0;
  /// With itself from lag 1, and then with each input and disturbance at lags of either sign. Empty
  /// if the residual is mere rounding, or is not finite, or the logs are too short to tell.
  std::vector<Correlation> correlations;
};

/// For each measured column. The runs are at the model's period.
std::vector<Residual> analyse_residuals(const Model& model, const Runs& runs);

}  // namespace keedmd::detail
