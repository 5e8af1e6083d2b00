// A model beside its baselines on some logs: the figures that a report is drawn from.
#pragma once

#include <string>
#include <vector>

#include "keedmd/predict.hpp"
#include "report/residuals.hpp"

namespace keedmd::detail {

/// Errors are shares of each column's spread, as a root mean square over the measured columns.
struct ErrorCurve {
  std::string name;
  Vector rmse;  ///< Of each column, in its own units.
  double overall = 0;
  Vector by_step;
};

/// A stretch of an episode, thinned, with rollouts laid end to end over it.
struct Trace {
  std::string label;
  Vector time;
  Matrix logged;
  Matrix predicted;       ///< NaN where no rollout reaches.
  std::vector<int> ends;  ///< The rows at which a rollout ends.
};

/// One simulation of each episode, from the inputs alone.
struct FreeRun {
  int skip = 0;                    ///< The measurements that it read first.
  bool unstable = false;           ///< Whether the plant is, so that any model must drift away.
  std::vector<ErrorCurve> curves;  ///< The model, and DMDc if it has one; with no `by_step`.
  std::vector<Trace> traces;
};

struct Comparison {
  int horizon = 0;
  int windows = 0;
  std::vector<ErrorCurve> curves;  ///< The model, DMDc if it has one, nominal, zero.
  Vector low;                      ///< The model's error by step: its 10th percentile,
  Vector high;                     ///< and its 90th.
  Matrix range;                    ///< Of the logs: 2 × measured.
  std::vector<Trace> traces;
  Names warnings;
  FreeRun free_run;
  std::vector<Residual> residuals;  ///< For each measured column.
};

/// A horizon of zero takes the fit's.
Comparison compare(const Model& model, const Logs& logs, int horizon);

/// The model's `overall` error alone.
double overall_error(const Model& model, const Logs& logs, int horizon);

/// For each episode: the samples that the model needs to start, and then one rollout to the end.
/// A gap is NaN, and the rollout starts again after it.
std::vector<Matrix> free_runs(const Model& model, const Logs& logs);

/// Whether the model beats a linear one, by how much, and over what horizon.
std::string verdict(const Model& model, const Comparison& comparison);

}  // namespace keedmd::detail
