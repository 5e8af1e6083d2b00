#include "data/steady_clock.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "base/check.hpp"
#include "linalg/algebra.hpp"

namespace keedmd::detail {
namespace {

constexpr double kEven = 1e-7;        // Intervals that agree to this share need no repair.
constexpr int kAllDigits = 12;        // Arithmetic on doubles disturbs any further ones.
constexpr int kFewestToRestore = 20;  // Fewer stamps may look like a steady clock by chance.

// Below, row k was logged beats[k] periods after the first.
Vector one_beat_a_row(const Vector& time) {
  Vector beats(time.size());
  std::iota(beats.begin(), beats.end(), 0.0);
  return beats;
}

double least_squares_period(const Vector& time, const Vector& beats) {
  const double middle = std::accumulate(beats.begin(), beats.end(), 0.0) / count(beats);
  double moment = 0;
  double spread = 0;
  for (int k = 0; k < count(time); ++k) {
    moment += (beats[k] - middle) * (time[k] - time[0]);
    spread += (beats[k] - middle) * (beats[k] - middle);
  }
  return moment / spread;
}

// The width of the narrowest band about a clock of this period that holds every stamp.
double band_about(const Vector& time, const Vector& beats, double period) {
  double least = 0;
  double most = 0;
  for (int k = 0; k < count(time); ++k) {
    least = std::min(least, time[k] - time[0] - beats[k] * period);
    most = std::max(most, time[k] - time[0] - beats[k] * period);
  }
  return most - least;
}

// Takes the roundest period or rate that explains every stamp to within `resolution`.
bool fit_clock(Vector& time, const Vector& beats, double resolution) {
  const double estimate = least_squares_period(time, beats);
  if (!(estimate > 0) || std::isinf(estimate)) return false;
  for (const int digits : {1, 2, 3, 4, 5, 6, kAllDigits}) {
    for (const double period : {rounded(estimate, digits), 1 / rounded(1 / estimate, digits)}) {
      // The least-squares period is a little off, so it gets more room than a round one.
      const double room = (digits < kAllDigits ? 1.001 : 1.2) * resolution;
      if (!(band_about(time, beats, period) <= room)) continue;
      for (int k = 0; k < count(time); ++k) time[k] = time[0] + beats[k] * period;
      return true;
    }
  }
  return false;
}

// The unit in the last place of the largest stamp, in seconds. Stamps are stored with a fixed
// number of significant digits or of decimals, or in single precision.
double stored_resolution(const Track& track) {
  const auto stored = [&](double t) { return track.origin + t * track.per_second; };
  const double largest =
      std::max(std::abs(stored(track.time.front())), std::abs(stored(track.time.back())));
  const auto unchanged_by = [&](const auto& round) {
    return std::all_of(track.time.begin(), track.time.end(), [&](double t) {
      return std::abs(round(stored(t)) - stored(t)) <= 1e-14 * largest;
    });
  };
  int digits = 1;
  while (digits < kAllDigits && !unchanged_by([&](double t) { return rounded(t, digits); }))
    ++digits;
  if (digits == kAllDigits) digits = 15;  // What a spreadsheet keeps.
  double resolution = std::pow(10.0, std::floor(std::log10(largest)) + 1 - digits);
  if (largest < std::numeric_limits<float>::max() &&
      unchanged_by([](double t) { return static_cast<double>(static_cast<float>(t)); })) {
    const double last_place =
        std::ldexp(std::numeric_limits<float>::epsilon(), std::ilogb(largest));
    resolution = std::max(resolution, last_place);
  }
  return resolution / track.per_second;
}

// Dropouts stay.
bool restore_digits(Track& track, double usual) {
  Vector& time = track.time;
  Vector beats(time.size());
  double unevenness = 0;
  for (int k = 1; k < count(time); ++k) {
    const double interval = time[k] - time[k - 1];
    const double periods = std::max(1.0, std::round(interval / usual));
    beats[k] = beats[k - 1] + periods;
    unevenness = std::max(unevenness, std::abs(interval / usual - periods));
  }
  if (unevenness < kEven) return false;
  const double resolution = stored_resolution(track);
  // The last digit is not exact in binary, which widens the band a little.
  const double slack = 2 * std::numeric_limits<double>::epsilon() *
                       std::abs(track.origin / track.per_second + time.back());
  return resolution < 0.5 * usual && fit_clock(time, beats, resolution + slack);
}

// A coarse clock gives a steady rate two intervals, one tick apart. Zero if it is not so. A tick as
// long as the shorter interval is more likely a dropout, unless it is Windows' 15.6 ms.
double coarse_tick(const Vector& time) {
  constexpr double kLongestTick = 0.75;  // As a share of the shorter interval.
  constexpr int kFewestOfEach = 4;       // Fewer of either interval are hiccups, and no pattern.
  double least = kInfinity;
  double most = 0;
  for (int k = 1; k < count(time); ++k) {
    least = std::min(least, time[k] - time[k - 1]);
    most = std::max(most, time[k] - time[k - 1]);
  }
  const double tick = most - least;
  const bool windows = std::abs(least - 0.0155) < 6e-4 && std::abs(most - 0.0315) < 6e-4;
  if (tick < 1e-4 * least || (tick > kLongestTick * least && !windows)) return 0;
  // Windows' ticks come in whole milliseconds.
  const double slack = windows ? 1.1e-3 : 1e-3 * tick;
  if (!windows && std::abs(std::remainder(least, tick)) > 0.1 * tick) return 0;
  int longer = 0;
  for (int k = 1; k < count(time); ++k) {
    const double interval = time[k] - time[k - 1];
    if (std::min(interval - least, most - interval) > slack) return 0;
    if (interval > least + slack) ++longer;
  }
  return std::min(longer, count(time) - 1 - longer) >= kFewestOfEach ? tick : 0;
}

}  // namespace

bool make_steady(Vector& time, double resolution) {
  return all_finite(time) && fit_clock(time, one_beat_a_row(time), resolution);
}

bool restore_rounded(Track& track, double usual) {
  if (count(track.time) < kFewestToRestore || !all_finite(track.time) || !(usual > 0)) return false;
  const auto uneven = [&](double a, double b) { return std::abs(b - a - usual) >= kEven * usual; };
  if (std::adjacent_find(track.time.begin(), track.time.end(), uneven) == track.time.end())
    return false;
  const double tick = coarse_tick(track.time);
  return (tick > 0 && make_steady(track.time, tick)) || restore_digits(track, usual);
}

bool remove_delivery_jitter(Vector& time) {
  constexpr double kLongestDelay = 0.1;  // In seconds: a USB adapter's buffer and a busy computer.
  constexpr int kBlocks = 8;
  constexpr double kMostShift = 0.4;  // In periods. One lost line shifts the rest by a whole one.
  if (count(time) < kFewestToRestore || !all_finite(time)) return false;
  const Vector beats = one_beat_a_row(time);
  const double period = least_squares_period(time, beats);
  const double band = band_about(time, beats, period);
  if (!(band > kEven * period && band < kLongestDelay)) return false;
  // A lost line or a pause shifts every later stamp, which shows in the mean delay of some block.
  const int block = count(time) / kBlocks;
  Vector delays(kBlocks);
  for (int k = 0; k < block * kBlocks; ++k) delays[k / block] += (time[k] - k * period) / block;
  const auto [least, most] = std::minmax_element(delays.begin(), delays.end());
  Vector jitter;
  for (int k = 1; k < count(time); ++k) jitter.push_back(std::abs(time[k] - time[k - 1] - period));
  const double by_chance = 2 * quantile(jitter, 0.75) / std::sqrt(block);
  if (by_chance < kEven * period) return false;
  return *most - *least < std::max(kMostShift * period, by_chance) &&
         fit_clock(time, beats, 1.1 * band);
}

}  // namespace keedmd::detail
