#include "data/folds.hpp"

#include <algorithm>

#include "base/check.hpp"

namespace keedmd::detail {
namespace {

// Another run is a sterner test than another part of the same one, so runs are kept whole unless
// one of them is most of the data.
Runs pieces_of(const Runs& runs, int horizon) {
  const std::int64_t total = total_samples(runs);
  const bool even = std::all_of(runs.begin(), runs.end(), [&](const Run& run) {
    return run.samples() <= 0.4 * static_cast<double>(total);
  });
  if (even) return runs;
  // Twenty blocks if they can be several rollouts long; else five; else whatever holds a rollout.
  const std::int64_t length = std::max<std::int64_t>(
      {total / (4 * kFolds), std::min<std::int64_t>(5 * horizon, total / kFolds), horizon + 2});
  Runs pieces;
  for (const Run& run : runs) {
    const std::int64_t blocks = std::max<std::int64_t>(1, run.samples() / length);
    for (std::int64_t b = 0; b < blocks; ++b) {
      const auto first = static_cast<int>(b * run.samples() / blocks);
      const auto end = static_cast<int>((b + 1) * run.samples() / blocks);
      pieces.push_back(slice(run, first, end - first));
    }
  }
  return pieces;
}

}  // namespace

std::vector<Runs> deal_folds(const Runs& runs, int horizon) {
  Runs pieces = pieces_of(runs, horizon);
  const auto usable = std::count_if(pieces.begin(), pieces.end(),
                                    [&](const Run& run) { return run.samples() > horizon; });
  std::vector<Runs> folds(std::clamp<std::ptrdiff_t>(usable, 1, kFolds));
  // Dealing starts in the middle, so that fold 0 holds neither the start-up nor the wind-down.
  int next = count(folds) / 2 + 1;
  for (Run& piece : pieces) {
    const int fold = piece.samples() > horizon ? next++ % count(folds) : count(folds) - 1;
    folds[fold].push_back(std::move(piece));
  }
  return folds;
}

Split hold_out(const std::vector<Runs>& folds, int fold) {
  Split split{{}, folds[fold]};
  for (int f = 0; f < count(folds); ++f) {
    if (f != fold) extend(split.training, folds[f]);
  }
  return split;
}

}  // namespace keedmd::detail
