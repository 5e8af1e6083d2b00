// The logs as every state-space candidate is fitted to them and scored on them.
#pragma once

#include <vector>

#include "identify/state_space/limits.hpp"
#include "identify/state_space/state_space.hpp"
#include "identify/training_set.hpp"

namespace keedmd::detail {

struct Records {
  /// (deviation from the equilibrium − centre) · gain, which lies within ±1. The inputs are as they
  /// were logged, with no dead time.
  Runs runs;
  Vector centre;  ///< For each output, and then each input.
  Vector gain;
  Vector spread;      ///< The standard deviation of each scaled output,
  Vector resolution;  ///< and that of its rounding.
  Limits limits{};

  /// The stretches that the filter follows, which are spread over all the logs.
  std::vector<Span> segments;
  /// For each sample of each run, the fold that may hold it out, or −1.
  std::vector<std::vector<int>> fold;
  int folds = 0;
  int horizon = 0;

  /// Its custom features may be factors. It reads deviations from the equilibrium.
  Lifting custom{};

  [[nodiscard]] int outputs() const { return runs.front().x.cols(); }
  [[nodiscard]] int inputs() const { return runs.front().u.cols(); }
  /// In the segments.
  [[nodiscard]] int samples() const;
  /// The deviation from the equilibrium of an output, or of input i − outputs, with this value.
  [[nodiscard]] double unscaled(int i, double value) const { return value / gain[i] + centre[i]; }

  /// The same with segments that hold about `most` samples of one output, and
  /// fewer of several.
  [[nodiscard]] Records share(int most) const;
  /// The same with one output alone, for a linear model.
  [[nodiscard]] Records only(int output) const;
};

Records make_records(const TrainingSet& set, const CustomFeatures& custom);

/// Adds what every model has: a parameter for each sensor's noise, which starts at `noise`, and one
/// for each entry of `feedthrough` that is not zero.
void add_sensors(StateSpace& model, const Records& records, Values noise,
                 const Matrix& feedthrough);

/// Gives each segment that has no start its measured outputs, and zero for the other states.
void complete_starts(StateSpace& model, const Records& records);

}  // namespace keedmd::detail
