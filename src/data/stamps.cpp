#include "data/stamps.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "base/check.hpp"
#include "linalg/algebra.hpp"

namespace keedmd::detail {
namespace {

constexpr double kJump = 50;          // In usual intervals.
constexpr double kEven = 1e-7;        // Intervals that agree to this share need no repair.
constexpr int kAllDigits = 12;        // Arithmetic on doubles disturbs any further ones.
constexpr int kFewestToRestore = 20;  // Fewer stamps may look like a steady clock by chance.

Episode rows_of(const Episode& episode, const std::vector<int>& rows) {
  const auto pick = [&](const Matrix& from) {
    return from.rows() == 0 ? from : picked_rows(from, rows);
  };
  Episode part{{},
               pick(episode.states),
               pick(episode.inputs),
               pick(episode.references),
               episode.label,
               pick(episode.disturbances)};
  for (const int row : rows) part.time.push_back(episode.time[row]);
  return part;
}

double usual_interval(const Vector& time) {
  Vector intervals;
  for (int k = 1; k < count(time) && count(intervals) < 100000; ++k) {
    if (time[k] > time[k - 1]) intervals.push_back(time[k] - time[k - 1]);
  }
  return intervals.empty() ? 0 : quantile(std::move(intervals), 0.5);
}

// A steady clock read through a coarse one: finds the roundest period or rate that explains every
// stamp to within `resolution`. Row k was logged `beats[k]` periods after the first.
bool make_steady(Vector& time, const Vector& beats, double resolution) {
  if (!all_finite(time)) return false;
  const double middle = std::accumulate(beats.begin(), beats.end(), 0.0) / count(beats);
  double moment = 0;
  double spread = 0;
  for (int k = 0; k < count(time); ++k) {
    moment += (beats[k] - middle) * (time[k] - time[0]);
    spread += (beats[k] - middle) * (beats[k] - middle);
  }
  for (const int digits : {1, 2, 3, 4, 5, 6, kAllDigits}) {
    for (const double period :
         {rounded(moment / spread, digits), 1 / rounded(spread / moment, digits)}) {
      double least = 0;
      double most = 0;
      for (int k = 0; k < count(time); ++k) {
        least = std::min(least, time[k] - time[0] - beats[k] * period);
        most = std::max(most, time[k] - time[0] - beats[k] * period);
      }
      // The least-squares period is a little off, so it gets more room than a round one.
      if (!(most - least <= (digits < kAllDigits ? 1.001 : 1.2) * resolution)) continue;
      for (int k = 0; k < count(time); ++k) time[k] = time[0] + beats[k] * period;
      return true;
    }
  }
  return false;
}

bool make_steady(Vector& time, double resolution) {
  Vector beats(time.size());
  std::iota(beats.begin(), beats.end(), 0.0);
  return make_steady(time, beats, resolution);
}

// The unit in the last place of the largest stamp, as the stamps were stored: with a fixed number
// of significant digits or of decimals, or in single precision. Zero if they have all their digits.
double stored_resolution(const Vector& time, double origin) {
  const double largest = std::max(std::abs(origin + time.front()), std::abs(origin + time.back()));
  const auto unchanged_by = [&](const auto& round) {
    return std::all_of(time.begin(), time.end(), [&](double t) {
      return std::abs(round(origin + t) - (origin + t)) <= 1e-14 * largest;
    });
  };
  double resolution = 0;
  if (unchanged_by([](double t) { return static_cast<double>(static_cast<float>(t)); }))
    resolution = std::ldexp(std::numeric_limits<float>::epsilon(), std::ilogb(largest));
  for (int digits = 1; digits < kAllDigits; ++digits) {
    if (unchanged_by([&](double t) { return rounded(t, digits); }))
      return std::max(resolution, std::pow(10.0, std::floor(std::log10(largest)) + 1 - digits));
  }
  return resolution;
}

// Restores a steady clock whose stamps were stored with too few digits. Dropouts stay.
bool restore_digits(Vector& time, double origin, double usual) {
  if (count(time) < kFewestToRestore || !all_finite(time)) return false;
  Vector beats(time.size());
  double unevenness = 0;
  for (int k = 1; k < count(time); ++k) {
    const double interval = time[k] - time[k - 1];
    const double periods = std::max(1.0, std::round(interval / usual));
    beats[k] = beats[k - 1] + periods;
    unevenness = std::max(unevenness, std::abs(interval / usual - periods));
  }
  if (unevenness < kEven) return false;
  const double resolution = stored_resolution(time, origin);
  return resolution > 0 && resolution < 0.5 * usual && make_steady(time, beats, resolution);
}

// A coarse clock gives a steady rate two intervals, one tick apart. Zero if it is not so. A tick as
// long as the shorter interval is more likely a dropout, unless it is Windows' 15.6 ms.
double coarse_tick(const Vector& time) {
  if (count(time) < kFewestToRestore || !all_finite(time)) return 0;
  double least = kInfinity;
  double most = 0;
  for (int k = 1; k < count(time); ++k) {
    least = std::min(least, time[k] - time[k - 1]);
    most = std::max(most, time[k] - time[k - 1]);
  }
  const double tick = most - least;
  const bool windows = std::abs(least - 0.0155) < 6e-4 && std::abs(most - 0.0315) < 6e-4;
  if (tick < 1e-4 * least || (tick > 0.75 * least && !windows)) return 0;
  const double slack =
      windows ? 1.1e-3 : 1e-3 * tick;  // Windows' ticks come in whole milliseconds.
  if (!windows && std::abs(std::remainder(least, tick)) > 0.1 * tick) return 0;
  int longer = 0;
  for (int k = 1; k < count(time); ++k) {
    const double interval = time[k] - time[k - 1];
    if (std::min(interval - least, most - interval) > slack) return 0;
    if (interval > least + slack) ++longer;
  }
  return std::min(longer, count(time) - 1 - longer) >= 4 ? tick : 0;
}

// Shares each stamp's interval among the rows that carry it.
void spread_repeats(Vector& time, double resolution) {
  for (int first = 0; first < count(time);) {
    int end = first + 1;
    while (end < count(time) && time[end] == time[first]) ++end;
    const double room =
        end < count(time) ? std::fmin(time[end] - time[first], resolution) : resolution;
    for (int k = first + 1; k < end; ++k) time[k] += room * (k - first) / (end - first);
    first = end;
  }
}

bool same_row(const Episode& episode, int a, int b) {
  const auto same = [&](const Matrix& m) {
    return m.empty() || std::equal(m.row(a).begin(), m.row(a).end(), m.row(b).begin());
  };
  return same(episode.states) && same(episode.inputs) && same(episode.disturbances);
}

void mend_repeats(Episode& episode, double resolution, StampRepairs& repairs) {
  std::vector<int> distinct;
  int repeats = 0;
  for (int k = 0; k < count(episode.time); ++k) {
    const bool repeat = k > 0 && episode.time[k] == episode.time[k - 1];
    repeats += repeat ? 1 : 0;
    if (!repeat || !same_row(episode, k - 1, k)) distinct.push_back(k);
  }
  if (repeats == 0) return;
  // A machine at rest logs equal rows too, so they are copies only if every repeat is one.
  if (count(distinct) + repeats == count(episode.time)) {
    repairs.duplicates += repeats;
    episode = rows_of(episode, distinct);
    return;
  }
  repairs.repeats += repeats;
  if (!make_steady(episode.time, resolution)) spread_repeats(episode.time, resolution);
}

}  // namespace

std::vector<Episode> mend_stamps(Episode episode, StampRepairs& repairs, double origin) {
  repairs.intervals += std::max(0, count(episode.time) - 1);
  const double usual = usual_interval(episode.time);
  std::vector<int> cuts{0};
  double last = kNaN;
  for (int k = 0; k < count(episode.time); ++k) {
    const double interval = episode.time[k] - last;
    if (interval < 0 || interval > kJump * usual) {
      ++(interval < 0 ? repairs.restarts : repairs.jumps);
      cuts.push_back(k);
    }
    if (!std::isnan(episode.time[k])) last = episode.time[k];
  }
  cuts.push_back(count(episode.time));

  std::vector<Episode> parts;
  for (int c = 0; count(cuts) > 2 && c + 1 < count(cuts); ++c) {
    std::vector<int> rows(cuts[c + 1] - cuts[c]);
    std::iota(rows.begin(), rows.end(), cuts[c]);
    parts.push_back(rows_of(episode, rows));
  }
  if (parts.empty()) parts.push_back(std::move(episode));
  for (Episode& part : parts) {
    mend_repeats(part, usual, repairs);
    const double tick = coarse_tick(part.time);
    if ((tick > 0 && make_steady(part.time, tick)) || restore_digits(part.time, origin, usual))
      ++repairs.coarse;
  }
  return parts;
}

void report_repairs(const StampRepairs& repairs, const std::string& source,
                    const std::string& column, Names& notes) {
  if (repairs.restarts > 2 && repairs.restarts > repairs.intervals / 4) {
    fail("{}: column \"{}\" goes backwards in {} of {} steps; sort the rows by time", source,
         column, repairs.restarts, repairs.intervals);
  }
  if (repairs.repeats > 0 && repairs.repeats >= repairs.intervals) {
    fail("{}: column \"{}\" never advances, so it cannot be the time", source, column);
  }
  const auto note = [&](int times, const char* what) {
    if (times > 0) notes.push_back(fmt::format("{}: {} {}.", source, times, what));
  };
  note(repairs.restarts, "restart(s) of the time each began a new episode");
  note(repairs.jumps, "jump(s) in the time each began a new episode");
  note(repairs.duplicates, "row(s) logged twice were left out");
  note(repairs.repeats, "repeated time stamp(s) were taken as rounded, and spread out evenly");
  note(repairs.coarse,
       "episode(s) had a steady rate with rounded time stamps, which were restored");
}

}  // namespace keedmd::detail
