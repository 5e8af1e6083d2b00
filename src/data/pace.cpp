#include "data/pace.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "base/check.hpp"
#include "linalg/algebra.hpp"

namespace keedmd::detail {
namespace {

constexpr double kMostly = 0.9;    // The share of the intervals that makes a rule of them.
constexpr double kDropout = 1.5;   // In periods: midway between no lost sample and one.
constexpr int kFewestForPace = 4;  // Any fewer stamps may be evenly spaced by chance.

bool is_stamped_value(const Vector& time, const Matrix& values, int row, int column) {
  return std::isfinite(values(row, column)) && (time.empty() || std::isfinite(time[row]));
}

// A long log is sampled in blocks, since a stride could fall in step with its rounding.
Vector some_intervals(const Vector& time) {
  constexpr int kBlock = 1000;
  constexpr int kEnough = 100000;
  Vector intervals;
  for (int k = 1; k < count(time); ++k) {
    if (k / kBlock % (1 + count(time) / kEnough) != 0) continue;
    if (const double interval = time[k] - time[k - 1]; interval > 0 && std::isfinite(interval))
      intervals.push_back(interval);
  }
  return intervals;
}

// A simulator writes rows on a grid, and more at each event between two of its points. Returns the
// grid's period, or zero if the intervals are not of that kind.
double grid_between_events(const Vector& intervals) {
  Vector sorted = intervals;
  std::sort(sorted.begin(), sorted.end());
  Values commonest;
  for (auto first = sorted.begin(); first != sorted.end();) {
    const auto end = std::upper_bound(first, sorted.end(), *first * (1 + kOnTime));
    if (end - first >= std::ssize(commonest)) commonest = Values(&*first, end - first);
    first = end;
  }
  const double period = std::accumulate(commonest.begin(), commonest.end(), 0.0) / count(commonest);
  int on_grid = 0;
  int beyond = 0;
  int events = 0;
  double elapsed = 0;
  for (const double interval : intervals) {
    elapsed += interval;
    if (elapsed < period * (1 - kOnTime)) continue;
    const bool on = elapsed <= period * (1 + kOnTime);
    ++(on ? on_grid : beyond);
    if (on && elapsed > interval) ++events;
    elapsed = 0;
  }
  return events > 0 && count(commonest) > 1 && on_grid > kMostly * (on_grid + beyond) ? period : 0;
}

}  // namespace

Pace pace_of(const Vector& time) {
  Vector steps = some_intervals(time);
  if (steps.empty()) return {};
  const double median = quantile(steps, 0.5);
  // Jitter shortens intervals as much as it lengthens them; dropouts only lengthen them.
  Pace pace{.longest = kDropout * median + 2 * (median - quantile(steps, 0.05))};
  pace.regular = count(time) >= kFewestForPace && quantile(steps, kMostly) < kDropout * median;
  const double shortest = *std::min_element(steps.begin(), steps.end());
  if (const double grid = shortest < median * (1 - kOnTime) ? grid_between_events(steps) : 0;
      grid > 0) {
    return {.period = grid, .longest = kDropout * grid, .regular = true};
  }
  std::erase_if(steps, [&](double step) { return step > pace.longest; });
  for (const double step : steps) pace.period += step / count(steps);
  pace.steady = *std::max_element(steps.begin(), steps.end()) - shortest < kOnTime * pace.period;
  return pace;
}

Vector stamps_of(const Vector& time, const Matrix& values, int column) {
  Vector stamps;
  for (int k = 0; k < values.rows(); ++k) {
    if (is_stamped_value(time, values, k, column)) stamps.push_back(time.empty() ? k : time[k]);
  }
  return stamps;
}

Matrix stamped_values(const Vector& time, const Matrix& values, int column) {
  Vector kept;
  for (int k = 0; k < values.rows(); ++k) {
    if (is_stamped_value(time, values, k, column)) kept.push_back(values(k, column));
  }
  const int rows = count(kept);
  return Matrix(rows, 1, std::move(kept));
}

// A missing value leaves a hole in the column's own stamps. A column at its own rate skips rows and
// leaves none.
bool has_own_rate(const Vector& time, const Matrix& values, int column) {
  const Vector rows = stamps_of({}, values, column);
  if (rows.empty() || count(rows) == values.rows()) return false;
  if (count(rows) < kFewestForPace) return values.rows() > 10 * count(rows);
  const double longest = pace_of(stamps_of(time, values, column)).longest;
  const auto stamp = [&](int i) {
    return time.empty() ? rows[i] : time[static_cast<int>(rows[i])];
  };
  int skips = 0;
  int without_hole = 0;
  int repeats = 0;
  for (int i = 1; i < count(rows); ++i) {
    if (stamp(i) == stamp(i - 1)) ++repeats;
    if (rows[i] == rows[i - 1] + 1) continue;
    ++skips;
    if (stamp(i) - stamp(i - 1) <= longest) ++without_hole;
  }
  // Jitter hides the odd hole, and a clock so coarse that it repeats hides them all.
  const double by_chance = (repeats > (1 - kMostly) * count(rows) ? 0.25 : 0.01) * count(rows);
  return 2 * without_hole > skips && without_hole > std::max(1.0, by_chance);
}

bool has_own_rates(const Vector& time, const Matrix& values) {
  if (all_finite(values.values())) return false;
  for (int j = 0; j < values.cols(); ++j) {
    if (has_own_rate(time, values, j)) return true;
  }
  return false;
}

}  // namespace keedmd::detail
