#include "data/stamps.hpp"

#include <algorithm>
#include <cmath>

#include "base/check.hpp"
#include "data/steady_clock.hpp"
#include "linalg/algebra.hpp"

namespace keedmd::detail {
namespace {

// In usual intervals. A solver's two rows at an event may be a rounding error apart.
constexpr double kSameInstant = 1e-6;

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

// How much a signal changes across the intervals of one kind.
struct Change {
  int intervals = 0;
  int changes = 0;
  double total = 0;

  void add(double step) {
    if (!std::isfinite(step)) return;
    ++intervals;
    if (step != 0) ++changes;
    total += std::abs(step);
  }
  [[nodiscard]] double share() const { return changes / std::max(1.0, 1.0 * intervals); }
  [[nodiscard]] double mean() const { return total / std::max(1, intervals); }
};

// Whether rows with one stamp are the values just before and after an event. The stamps alone
// cannot tell, since regular events repeat them just as a coarse clock does. But no time passes in
// an event, so continuous states stand still, and a held input changes there and nowhere else.
bool are_events(const Track& track, const std::vector<bool>& repeated) {
  constexpr double kNegligible = 0.01;  // As a share of the change across the other kind.
  // A signal that should have changed this often within the repeats does not stand still by chance.
  constexpr double kTellingChanges = 5;
  constexpr double kRowsPerOccasional = 2.5;  // A coarse clock may repeat in every second row.
  int moving = 0;
  int continuous = 0;
  bool switches = false;
  for (int j = 0; j < track.values.cols(); ++j) {
    Change within;
    Change between;
    for (int k = 1; k < count(repeated); ++k)
      (repeated[k] ? within : between).add(track.values(k, j) - track.values(k - 1, j));
    if (j >= track.measured) {
      switches = switches || (within.changes > 2 && within.share() > 0.5 &&
                              between.mean() < kNegligible * within.mean());
    } else if (between.share() > 0.5 || between.share() * within.intervals > kTellingChanges) {
      ++moving;
      if (within.mean() < kNegligible * between.mean()) ++continuous;
    }
  }
  if (moving > 0 && continuous == moving) return true;
  // Some outputs jump with the input. Weaker evidence will do if most stamps are single.
  const bool occasional =
      kRowsPerOccasional * static_cast<double>(std::count(repeated.begin(), repeated.end(), true)) <
      count(repeated);
  return track.measured == 0 ? occasional || switches : occasional && (continuous > 0 || switches);
}

void mend_repeats(Track& track, double usual, StampRepairs& repairs) {
  std::vector<bool> repeated(track.time.size());
  int repeats = 0;
  int copies = 0;
  for (int k = 1; k < count(track.time); ++k) {
    repeated[k] = track.time[k] - track.time[k - 1] <= kSameInstant * usual;
    if (!repeated[k]) continue;
    ++repeats;
    const Values row = track.values.row(k);
    if (std::equal(row.begin(), row.end(), track.values.row(k - 1).begin())) ++copies;
  }
  if (repeats == 0) return;
  // A machine at rest logs equal rows too, so they are copies only if every repeat is one.
  if (copies < repeats && !are_events(track, repeated)) {
    repairs.repeats += repeats;
    if (!make_steady(track.time, usual)) spread_repeats(track.time, usual);
    return;
  }
  (copies == repeats ? repairs.duplicates : repairs.events) += repeats;
  std::vector<int> last_of_each;
  for (int k = 0; k < count(repeated); ++k) {
    if (k + 1 == count(repeated) || !repeated[k + 1]) last_of_each.push_back(k);
  }
  track = rows_of(track, last_of_each);
}

}  // namespace

double usual_interval(const Vector& time) {
  constexpr int kEnough = 100000;
  constexpr double kRounding = 1e-12;  // As a share of the stamp: a smaller step is no advance.
  Vector intervals;
  for (int k = 1; k < count(time) && count(intervals) < kEnough; ++k) {
    const double interval = time[k] - time[k - 1];
    if (interval > kRounding * std::abs(time[k])) intervals.push_back(interval);
  }
  return intervals.empty() ? 0 : quantile(std::move(intervals), 0.5);
}

void make_ascending(Track& track, double usual, StampRepairs& repairs) {
  mend_repeats(track, usual, repairs);
  // An input's stamps may be those of events, which no clock explains.
  if (track.measured > 0 && restore_rounded(track, usual)) ++repairs.coarse;
}

std::vector<Track> mend_stamps(Track track, StampRepairs& repairs) {
  repairs.intervals += std::max(0, count(track.time) - 1);
  const double usual = usual_interval(track.time);
  std::vector<int> cuts;
  double last = kNaN;
  for (int k = 0; k < count(track.time); ++k) {
    const double interval = track.time[k] - last;
    if (interval < 0 || interval > kJump * usual) {
      ++(interval < 0 ? repairs.restarts : repairs.jumps);
      cuts.push_back(k);
    }
    if (!std::isnan(track.time[k])) last = track.time[k];
  }
  std::vector<Track> parts = cut_at(std::move(track), cuts);
  for (Track& part : parts) make_ascending(part, usual, repairs);
  return parts;
}

void report_repairs(const StampRepairs& repairs, const std::string& source,
                    const std::string& column, Names& notes) {
  const std::string clock = column.empty() ? "the clock" : fmt::format("column \"{}\"", column);
  if (repairs.restarts > 2 && repairs.restarts > repairs.intervals / 4) {
    fail("{}: {} goes backwards in {} of {} steps; sort the rows by time", source, clock,
         repairs.restarts, repairs.intervals);
  }
  if (repairs.repeats > 0 && repairs.repeats >= repairs.intervals) {
    fail("{}: {} never advances, so it cannot be the time", source, clock);
  }
  const auto note = [&](int times, const char* what) {
    if (times > 0) notes.push_back(fmt::format("{}: {} {}.", source, times, what));
  };
  note(repairs.restarts, "restart(s) of the time each began a new episode");
  note(repairs.jumps, "jump(s) in the time each began a new episode");
  note(repairs.duplicates, "row(s) logged twice were left out");
  note(repairs.events, "row(s) just before an event gave way to the row just after it");
  note(repairs.reordered, "row(s) that came a little late were put in order");
  note(repairs.repeats, "repeated time stamp(s) were taken as rounded, and spread out evenly");
  note(repairs.coarse,
       "episode(s) had a steady rate with rounded time stamps, which were restored");
}

}  // namespace keedmd::detail
