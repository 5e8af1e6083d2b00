// The most accurate models that the logs support, to stand in for the plant.
#pragma once

#include <cstdint>
#include <vector>

#include "base/progress.hpp"
#include "data/runs.hpp"
#include "keedmd/model.hpp"

namespace keedmd::detail {

struct StandIn {
  Model model;
  /// Over the horizon on the part that it has not seen, as a share of the spread.
  double error = 0;
  Vector noise;  ///< The sensors' standard deviations.
};

struct Cast {
  std::vector<StandIn> stand_ins;
  Runs runs;  ///< The measured columns and the acting inputs, in the logs' own units.
  Spread outputs;
  Spread inputs;
};

/// Each is fitted without another fifth of the logs. They share the columns, the period and the
/// equilibrium of `model`, and nothing else: even the dead time is looked for afresh.
Cast fit_stand_ins(const Model& model, const Logs& logs, int horizon, std::uint64_t seed,
                   Progress& progress);

}  // namespace keedmd::detail
