// Hard stops and saturated sensors. No smooth model fits a state that sticks at a limit, and trying
// bends it everywhere else. So such samples are treated as censored (Tobin, 1958).
#pragma once

#include <algorithm>
#include <cmath>

#include "base/lists.hpp"
#include "data/runs.hpp"

namespace keedmd::detail {

/// For each output. Infinite where it has none.
struct Limits {
  Vector lower;
  Vector upper;

  [[nodiscard]] bool has(int i) const { return std::isfinite(lower[i]) || std::isfinite(upper[i]); }
  [[nodiscard]] bool any() const {
    return std::ranges::any_of(index_range(0, count(lower)), [&](int i) { return has(i); });
  }
  [[nodiscard]] bool holds(int i, double value) const {
    return i < static_cast<int>(lower.size()) && (value <= lower[i] || value >= upper[i]);
  }
  /// Whether a prediction passes the limit at which the logged value sticks.
  [[nodiscard]] bool excuses(int i, double value, double error) const {
    return holds(i, value) && (value >= upper[i] ? error > 0 : error < 0);
  }
};

/// An extreme is a limit if the output runs into it at speed several times, and stays there. A
/// plant that merely rests at its extreme approaches it slowly.
Limits find_limits(const Runs& runs);

}  // namespace keedmd::detail
