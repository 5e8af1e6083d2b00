// From logged episodes, with any rate, jitter and gaps, to evenly sampled runs.
#pragma once

#include "data/runs.hpp"
#include "keedmd/logs.hpp"

namespace keedmd::detail {

/// The period of the slowest state in any episode, so that nothing is invented between samples.
/// Throws `Error` if the logs have no times.
double natural_period(const Logs& logs);

struct ResampleOptions {
  double dt = 0;
  bool despike = false;
  /// Estimates each state from the samples up to its time, instead of interpolating.
  bool causal = false;
  /// For each measured column: an angle is shifted by whole turns to start near this. If empty,
  /// near the direction in which it mostly points.
  Vector angle_origin{};
  const Columns* columns = nullptr;  ///< Stands in for the logs' own, together with `angle_origin`.
};

struct Resampled {
  Runs runs;
  Names notes;
  Names warnings;  ///< Those of the logs come first.
};

/// Sample k of an episode lies k · dt after its first time. `Run::u` holds the inputs and then the
/// disturbances, each averaged over the period. Declared angles are unwrapped, and a gap ends a
/// run.
Resampled resample(const Logs& logs, ResampleOptions options);

}  // namespace keedmd::detail
