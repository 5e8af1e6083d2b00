// Judging a model on logs.
#pragma once

#include <filesystem>
#include <vector>

#include "keedmd/logs.hpp"
#include "keedmd/model.hpp"

namespace keedmd {

struct PredictOptions {
  int horizon = 0;             ///< Steps in a rollout. Zero takes the horizon of the fit.
  int stride = 1;              ///< Steps between the starts of two rollouts.
  bool keep_rollouts = false;  ///< Whether to return the rollouts as well as their errors.
  /// Lifts the predicted state again after this many steps; zero never does, as in MPC. A lifted
  /// model's features drift from the state they stand for. A nonlinear model's never do.
  int relift = 0;

  /// One rollout for each episode, to its end. It reads the first `skip` measurements, and after
  /// those only the inputs and disturbances. The prediction's horizon is then the longest
  /// rollout's.
  bool free_run = false;
  int skip = 50;
};

struct Rollout {
  int episode = 0;  ///< Counted from 0.
  int start = 0;    ///< The sample it starts from, counted from 0 at the model's period.
  Matrix states{};  ///< horizon × measured columns
};

struct Prediction {
  int horizon = 0;
  int windows = 0;
  Vector rmse{};          ///< For each measured column, over steps 1 to the horizon.
  Matrix rmse_by_step{};  ///< horizon × measured columns
  std::vector<Rollout> rollouts{};
  Names notes{};
  Names warnings{};
};

/// Reads logs by the columns that the model remembers. References and episode labels may be absent.
/// Files that hold only some of the columns are joined with those that follow.
Logs read_logs_for(const Model& model, const std::vector<std::filesystem::path>& files,
                   const ReadOptions& options = {});

/// Rolls the model out from every `stride`-th sample, using what was logged up to then and the
/// later inputs. Throws `Error` if no episode is long enough.
Prediction predict(const Model& model, const Logs& logs, const PredictOptions& options = {});

/// Writes the kept rollouts as CSV, with the columns episode, start, step and the measured ones.
void write_predictions(const Logs& logs, const Prediction& prediction,
                       const std::filesystem::path& file);

/// Writes one HTML page, which works offline, that judges the model on these logs beside its
/// baselines. A horizon of zero takes that of the fit.
void write_report(const Model& model, const Logs& logs, const std::filesystem::path& file,
                  int horizon = 0);

}  // namespace keedmd
