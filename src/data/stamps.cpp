#include "data/stamps.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "math/algebra.hpp"
#include "math/check.hpp"

namespace keedmd::detail {
namespace {

constexpr double kJump = 50;  // In usual intervals.

Episode rows_of(const Episode& episode, const std::vector<int>& rows) {
  const auto pick = [&](const Matrix& from) {
    return from.rows() == 0 ? from : picked_rows(from, rows);
  };
  Episode part{
      {}, pick(episode.states), pick(episode.inputs), pick(episode.references), episode.label};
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

// A steady clock read through a coarse one: the roundest period that explains every stamp.
bool make_steady(Vector& time, double resolution) {
  if (!all_finite(time)) return false;
  const double middle = 0.5 * (count(time) - 1);
  double moment = 0;
  double spread = 0;
  for (int k = 0; k < count(time); ++k) {
    moment += (k - middle) * (time[k] - time[0]);
    spread += (k - middle) * (k - middle);
  }
  for (const int digits : {1, 2, 3, 4, 12}) {
    for (const double period :
         {rounded(moment / spread, digits), 1 / rounded(spread / moment, digits)}) {
      double least = 0;
      double most = 0;
      for (int k = 0; k < count(time); ++k) {
        least = std::min(least, time[k] - time[0] - k * period);
        most = std::max(most, time[k] - time[0] - k * period);
      }
      if (!(most - least <= (digits < 12 ? 1.001 : 1.2) * resolution)) continue;
      for (int k = 0; k < count(time); ++k) time[k] = time[0] + k * period;
      return true;
    }
  }
  return false;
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
  return same(episode.states) && same(episode.inputs);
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

std::vector<Episode> mend_stamps(Episode episode, StampRepairs& repairs) {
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
  for (Episode& part : parts) mend_repeats(part, usual, repairs);
  return parts;
}

}  // namespace keedmd::detail
