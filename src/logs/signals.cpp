#include "logs/signals.hpp"

#include <algorithm>
#include <cmath>

#include "base/check.hpp"
#include "data/pace.hpp"
#include "linalg/algebra.hpp"
#include "logs/read_source.hpp"
#include "logs/selection.hpp"

namespace keedmd::detail {
namespace {

// All the table's rows as one track.
Track all_rows_of(const ChosenTable& entry, const Names& names, int whole) {
  if (entry.table->rows() == 0) fail("{} has no rows of data", entry.reading->name);
  Rows all;
  for (const Rows& rows : entry.table->episodes) {
    all.count += rows.count;
    extend(all.time, rows.time);
    extend(all.values, rows.values);
  }
  Track track = take_track(entry, all, 0);
  for (int j = 0; j < track.values.cols(); ++j) {
    if (track.slots[j] < whole && !all_finite(column(track.values, j)))
      fail("{}: column \"{}\" lacks a value, but a reference cannot have missing values",
           entry.reading->name, names[track.slots[j]]);
  }
  if (!all_finite(track.time) || !std::is_sorted(track.time.begin(), track.time.end()))
    fail("{}: the time of a reference must ascend", entry.reading->name);
  return track;
}

}  // namespace

Matrix read_signals(const std::filesystem::path& file, const Names& names, int required, int whole,
                    double dt) {
  constexpr double kMostSteps = 1e7;
  std::vector<Reading> readings;
  for (const std::filesystem::path& part : files_of_log(file))
    readings.push_back(read_source(part, {.signals = names, .whole = whole}));
  if (count(readings) > 1)
    fail("{} is split into several files, but a reference must be in one", file.string());
  std::vector<ChosenTable> chosen = choose_tables(readings, names);
  try {
    for (int slot = 0; slot < required; ++slot) {
      if (!holds_signal(chosen, slot)) refuse_column(readings, names[slot]);
    }
  } catch (const Error& error) {
    fail("{}\nA reference needs a column for each of {}.", error.what(),
         join(Names(names.begin(), names.begin() + required)));
  }
  if (chosen.empty()) refuse_column(readings, names.front());
  // Nobody sees a warning here, and a reference that stops early would be held at the wrong place.
  if (!readings.front().warnings.empty()) fail("{}", readings.front().warnings.front());
  if (!settle_clocks(chosen, "").warnings.empty())
    fail("{}: the unit of the time is in doubt; state it in the heading, as in \"time [s]\"",
         file.string());

  std::vector<Track> tracks;
  double first = -kInfinity;
  double last = -kInfinity;
  for (const ChosenTable& entry : chosen) {
    Track& track = tracks.emplace_back(all_rows_of(entry, names, whole));
    if (!entry.table->clock && count(chosen) > 1)
      fail("{}: some of the signals have no time", file.string());
    for (int k = 0; !entry.table->clock && k < track.values.rows(); ++k)
      track.time.push_back(k * dt);
    first = std::max(first, track.time.front());
    last = std::max(last, track.time.back());
  }
  const double steps = std::ceil((last - first) / dt - kOnTime) + 1;
  if (steps > kMostSteps && chosen.front().table->clock)
    fail("{}: the reference lasts more than the limit of {:.0f} steps", file.string(), kMostSteps);
  Matrix result = kNaN * Matrix(static_cast<int>(steps), count(names));
  for (const Track& track : tracks) {
    for (int k = 0, row = 0; k < result.rows(); ++k) {
      while (row + 1 < count(track.time) && track.time[row + 1] <= first + (k + kOnTime) * dt)
        ++row;
      for (int j = 0; j < count(track.slots); ++j) result(k, track.slots[j]) = track.values(row, j);
    }
  }
  return result;
}

}  // namespace keedmd::detail
