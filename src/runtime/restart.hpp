// What the two optimisers share: why a step starts anew, and how a plan moves on.
#pragma once

#include <cstring>

#include "dense.hpp"

namespace keedmd::runtime {

/// Why the last plan may be a poor place to start from.
enum class Restart {
  none,
  search,  ///< The task or the state has jumped.
  afresh,  ///< There is no last plan.
};

/// The default limit of a solve on the stagewise path. Of random problems, 998 in 1,000 take
/// under 40.
constexpr int kAmpleIterations = 80;

/// A search has at most this many starting plans, and iterations on each. One that may not spend so
/// many in a step makes brief ones.
constexpr int kMostStarts = 11;
constexpr int kIterationsPerStart = 20;
/// Brief iterations after a jump. A third would gain a wheeled robot another 0.2 %.
constexpr int kWarmUpIterations = 2;

/// Drops the first `steps` of `count` rows, and repeats the last.
template <class T>
void shift_rows(T* rows, int count, int width, int steps) {
  const int kept = larger(count - steps, 1);
  std::memmove(rows, rows + (count - kept) * width, sizeof(T) * kept * width);
  for (int k = kept; k < count; ++k) copy(rows + (k - 1) * width, width, rows + k * width);
}

}  // namespace keedmd::runtime
