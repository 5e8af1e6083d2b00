#include "data/track.hpp"

#include <algorithm>

#include "base/check.hpp"
#include "linalg/algebra.hpp"

namespace keedmd::detail {

Track rows_of(const Track& track, const std::vector<int>& rows) {
  Track part{{},           picked_rows(track.values, rows),
             track.slots,  track.measured,
             track.origin, track.per_second};
  part.time.reserve(rows.size());
  for (const int row : rows) part.time.push_back(track.time[row]);
  return part;
}

std::vector<int> time_order(const Vector& time) {
  std::vector<int> rows = index_range(0, count(time));
  std::stable_sort(rows.begin(), rows.end(), [&](int a, int b) { return time[a] < time[b]; });
  return rows;
}

std::vector<Track> cut_at(Track track, const std::vector<int>& cuts) {
  std::vector<Track> parts;
  if (cuts.empty()) {
    parts.push_back(std::move(track));
    return parts;
  }
  for (int c = 0; c <= count(cuts); ++c) {
    const int first = c == 0 ? 0 : cuts[c - 1];
    const int end = c < count(cuts) ? cuts[c] : count(track.time);
    parts.push_back(rows_of(track, index_range(first, end)));
  }
  return parts;
}

}  // namespace keedmd::detail
