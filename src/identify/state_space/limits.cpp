#include "identify/state_space/limits.hpp"

#include <cmath>

#include "base/check.hpp"
#include "linalg/algebra.hpp"

namespace keedmd::detail {
namespace {

constexpr int kFewestArrivals = 2;
constexpr int kRunUp = 3;            // Samples over which the speed of an arrival is measured,
constexpr double kLeastSpeed = 0.5;  // as a share of the RMS speed.
// Steps of a coarse sensor look like arrivals too, but then most of its samples repeat.
constexpr double kMostRepeats = 0.1;

bool is_limit(const Runs& runs, int i, double extreme, double opposite) {
  double squares = 0;
  double repeats = 0;
  double steps = 0;
  Vector arrivals;
  for (const Run& run : runs) {
    for (int k = kRunUp; k + 1 < run.samples(); ++k, ++steps) {
      const double change = run.x(k, i) - run.x(k - kRunUp, i);
      const bool stays = run.x(k + 1, i) == run.x(k, i);
      squares += change * change;
      repeats += stays && run.x(k, i) != extreme && run.x(k, i) != opposite ? 1 : 0;
      if (stays && run.x(k, i) == extreme && run.x(k - 1, i) != extreme)
        arrivals.push_back(std::abs(change));
    }
  }
  return count(arrivals) >= kFewestArrivals && repeats < kMostRepeats * steps &&
         quantile(arrivals, 0.5) > kLeastSpeed * std::sqrt(squares / steps);
}

}  // namespace

Limits find_limits(const Runs& runs) {
  const Spread spread = spread_of(runs, &Run::x);
  Limits limits{spread.least, spread.most};
  for (int i = 0; i < count(spread.mean); ++i) {
    if (!is_limit(runs, i, spread.least[i], spread.most[i])) limits.lower[i] = -kInfinity;
    if (!is_limit(runs, i, spread.most[i], spread.least[i])) limits.upper[i] = kInfinity;
  }
  return limits;
}

}  // namespace keedmd::detail
