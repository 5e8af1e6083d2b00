#include "data/join.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/check.hpp"
#include "data/pace.hpp"
#include "linalg/algebra.hpp"

namespace keedmd::detail {
namespace {

// A track with the signals of all the `parts`, and no rows yet.
Track with_signals_of(const std::vector<Track>& parts) {
  Track all{.origin = parts.front().origin, .per_second = parts.front().per_second};
  for (const Track& part : parts) {
    extend(all.slots, part.slots);
    all.measured += part.measured;
  }
  std::sort(all.slots.begin(), all.slots.end());
  return all;
}

// Writes row k of `part` to row `rows[k]` of `all`.
void scatter(const Track& part, const std::vector<int>& rows, Track& all) {
  for (int j = 0; j < count(part.slots); ++j) {
    const auto column =
        std::find(all.slots.begin(), all.slots.end(), part.slots[j]) - all.slots.begin();
    for (int k = 0; k < count(rows); ++k)
      all.values(rows[k], static_cast<int>(column)) = part.values(k, j);
  }
}

// A track for each signal, if any has stamps of its own.
std::vector<Track> split_by_rate(std::vector<Track> tracks) {
  std::vector<Track> split;
  for (Track& track : tracks) {
    if (track.time.empty() || !has_own_rates(track.time, track.values)) {
      split.push_back(std::move(track));
      continue;
    }
    for (int j = 0; j < track.values.cols(); ++j) {
      split.push_back({stamps_of(track.time, track.values, j),
                       stamped_values(track.time, track.values, j),
                       {track.slots[j]},
                       j < track.measured ? 1 : 0,
                       track.origin,
                       track.per_second});
    }
  }
  return split;
}

// Tracks with the same stamps become one, so that their stamps are mended alike.
std::vector<Track> gather_by_stamps(std::vector<Track> tracks) {
  std::vector<std::vector<Track>> groups;
  for (Track& track : tracks) {
    const auto same = std::find_if(groups.begin(), groups.end(), [&](const auto& group) {
      return group.front().time == track.time;
    });
    (same == groups.end() ? groups.emplace_back() : *same).push_back(std::move(track));
  }
  std::vector<Track> gathered;
  for (std::vector<Track>& group : groups) {
    if (count(group) == 1) {
      gathered.push_back(std::move(group.front()));
      continue;
    }
    Track& all = gathered.emplace_back(with_signals_of(group));
    all.time = group.front().time;
    all.values = Matrix(count(all.time), count(all.slots));
    for (const Track& part : group) scatter(part, index_range(0, count(part.time)), all);
  }
  return gathered;
}

// The track's runs between restarts of its clock, each with ascending stamps. Messages overtake one
// another on their way to a logger, so a short step back is no restart.
std::vector<Track> runs_between_restarts(Track track, StampRepairs& repairs) {
  constexpr double kLatest = 10;  // In usual intervals.
  if (!all_finite(track.time)) {
    std::vector<int> rows = index_range(0, count(track.time));
    std::erase_if(rows, [&](int k) { return !std::isfinite(track.time[k]); });
    track = rows_of(track, rows);
  }
  repairs.intervals += std::max(0, count(track.time) - 1);
  const double usual = usual_interval(track.time);
  std::vector<int> cuts;
  for (int k = 1; k < count(track.time); ++k) {
    const double back = track.time[k - 1] - track.time[k];
    if (back <= 0) continue;
    const double start = track.time[cuts.empty() ? 0 : cuts.back()];
    if (back > kLatest * usual || (back > 2 * usual && track.time[k] < start + usual)) {
      cuts.push_back(k);
    } else {
      ++repairs.reordered;
    }
  }
  std::vector<Track> runs = cut_at(std::move(track), cuts);
  for (Track& run : runs) {
    if (!std::is_sorted(run.time.begin(), run.time.end())) run = rows_of(run, time_order(run.time));
    make_ascending(run, usual, repairs);
  }
  return runs;
}

void check_overlap(const std::vector<Track>& tracks) {
  double last_start = -kInfinity;
  double first_end = kInfinity;
  for (const Track& track : tracks) {
    if (track.time.empty()) continue;
    last_start = std::max(last_start, track.time.front());
    // An input that is logged on change may have been set long before.
    const bool held = track.measured == 0 && !pace_of(track.time).regular;
    if (!held) first_end = std::min(first_end, track.time.back());
  }
  if (last_start <= first_end) return;
  fail(
      "the signals do not overlap in time: one starts {:.6g} s after another ends. They must be "
      "stamped by the same clock, in the same unit.",
      last_start - first_end);
}

// Where no state was logged for far longer than usual, the row at which they resume.
std::vector<int> resumptions(const Track& track, double usual) {
  std::vector<int> rows;
  double last = kNaN;
  for (int k = 0; k < count(track.time); ++k) {
    const Values states = track.values.row(k).first(track.measured);
    if (std::all_of(states.begin(), states.end(), [](double x) { return std::isnan(x); })) continue;
    if (usual > 0 && track.time[k] - last > kJump * usual) rows.push_back(k);
    last = track.time[k];
  }
  return rows;
}

// One row for every stamp of the tracks, whose own stamps must ascend.
Track merge_tracks(const std::vector<Track>& tracks) {
  double shortest = kInfinity;
  for (const Track& track : tracks) {
    if (const double usual = usual_interval(track.time); usual > 0)
      shortest = std::min(shortest, usual);
  }
  // Stamps that differ by rounding errors alone share a row.
  const double tolerance = std::isinf(shortest) ? 0 : 0.01 * kOnTime * shortest;
  Track all = with_signals_of(tracks);
  std::vector<std::vector<int>> rows(tracks.size());
  const auto next = [&](int i) {
    return rows[i].size() < tracks[i].time.size() ? tracks[i].time[rows[i].size()] : kInfinity;
  };
  while (true) {
    double now = kInfinity;
    for (int i = 0; i < count(tracks); ++i) now = std::min(now, next(i));
    if (std::isinf(now)) break;
    for (int i = 0; i < count(tracks); ++i) {
      if (next(i) <= now + tolerance) rows[i].push_back(count(all.time));
    }
    all.time.push_back(now);
  }
  all.values = kNaN * Matrix(count(all.time), count(all.slots));
  for (int i = 0; i < count(tracks); ++i) scatter(tracks[i], rows[i], all);
  return all;
}

}  // namespace

std::vector<Track> join_tracks(std::vector<Track> tracks, StampRepairs& repairs) {
  tracks = gather_by_stamps(split_by_rate(std::move(tracks)));
  if (count(tracks) == 1) return mend_stamps(std::move(tracks.front()), repairs);

  std::vector<std::vector<Track>> runs;
  for (Track& track : tracks) {
    std::vector<Track> own = runs_between_restarts(std::move(track), repairs);
    if (runs.empty()) runs.resize(own.size());
    if (own.size() != runs.size()) {
      fail(
          "the time of one signal goes back {} time(s), and that of another {}, so they cannot be "
          "joined; sort the rows by time, or give each run its own file",
          runs.size() - 1, own.size() - 1);
    }
    for (int r = 0; r < count(own); ++r) runs[r].push_back(std::move(own[r]));
  }
  repairs.restarts += count(runs) - 1;

  std::vector<Track> episodes;
  for (std::vector<Track>& run : runs) {
    if (count(runs) == 1) check_overlap(run);
    double usual = 0;
    for (const Track& track : run) {
      if (track.measured > 0) usual = std::max(usual, usual_interval(track.time));
    }
    Track merged = merge_tracks(std::exchange(run, {}));
    const std::vector<int> cuts = resumptions(merged, usual);
    repairs.jumps += count(cuts);
    for (Track& part : cut_at(std::move(merged), cuts)) episodes.push_back(std::move(part));
  }
  return episodes;
}

}  // namespace keedmd::detail
