// Holding data out. Neighbouring samples are nearly alike, so whole episodes or blocks of time are
// held out, never single samples.
#pragma once

#include "data/runs.hpp"

namespace keedmd::detail {

inline constexpr int kFolds = 5;

struct Split {
  Runs training;
  Runs held_out;
};

/// The data dealt into at most `kFolds` parts. With too few runs, each is first cut into blocks.
/// There is one part only if the data cannot give two that each hold a rollout.
std::vector<Runs> deal_folds(const Runs& runs, int horizon);

/// Holds one fold out.
Split hold_out(const std::vector<Runs>& folds, int fold);

}  // namespace keedmd::detail
