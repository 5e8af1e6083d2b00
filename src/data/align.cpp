#include "data/align.hpp"

#include <algorithm>
#include <cmath>

#include "base/angles.hpp"
#include "base/check.hpp"
#include "data/interpolate.hpp"
#include "data/pace.hpp"
#include "linalg/algebra.hpp"

namespace keedmd::detail {
namespace {

// In its own periods. A command that is sent on a clock stays in force over a few lost messages;
// after a longer silence nobody knows what acted.
constexpr double kLongestHold = 5;
constexpr double kSameRate = 1.15;  // Periods within this factor differ by jitter alone.

// One column, without the rows in which it has no value.
class Signal {
 public:
  Signal(const Vector& time, const Matrix& table, int column)
      : time_(stamps_of(time, table, column)),
        values_(stamped_values(time, table, column)),
        pace_(pace_of(time_)),
        own_rate_(has_own_rate(time, table, column)) {}

  [[nodiscard]] const Vector& time() const { return time_; }
  [[nodiscard]] const Pace& pace() const { return pace_; }
  [[nodiscard]] bool own_rate() const { return own_rate_; }

  void unwrap() {
    for (int k = 1; k < values_.rows(); ++k) {
      values_(k, 0) = on_turn_of(values_(k, 0), values_(k - 1, 0));
    }
  }

  [[nodiscard]] Vector sampled(const Vector& at, double dt, bool causal) const {
    Vector in_periods = time_;
    for (double& t : in_periods) t /= dt;
    Vector result(at.size(), kNaN);
    for (int k = 0, last = -1; k < count(at); ++k) {
      while (last + 1 < count(time_) && time_[last + 1] <= at[k]) ++last;
      if (last < 0) continue;
      if (time_[last] < at[k] && !(interval_after(last) <= std::max(pace_.longest, dt))) continue;
      result[k] = 0;
      (causal ? extrapolate : interpolate)(in_periods, values_, last, at[k] / dt, {&result[k], 1});
    }
    return result;
  }

  // The mean of the held signal from each of `from` to the next, at most `span` later.
  [[nodiscard]] Vector averaged(const Vector& from, const Pace& span, double dt) const {
    Vector result(from.size(), kNaN);
    for (int k = 0, last = -1; k < count(from); ++k) {
      while (last + 1 < count(time_) && time_[last + 1] <= from[k]) ++last;
      if (last < 0) continue;
      // Nothing follows from the last row of a stretch, so its value at the start is enough.
      const bool leads_on = k + 1 < count(from) && from[k + 1] - from[k] <= span.longest;
      if (leads_on) {
        result[k] = mean(last, from[k], from[k + 1], dt);
      } else if (from[k] < held_until(last, dt)) {
        result[k] = values_(last, 0);
      }
    }
    return result;
  }

 private:
  [[nodiscard]] double stamp_after(int k) const {
    return k + 1 < count(time_) ? time_[k + 1] : kInfinity;
  }
  [[nodiscard]] double interval_after(int k) const { return stamp_after(k) - time_[k]; }

  [[nodiscard]] double held_until(int k, double dt) const {
    const double next = stamp_after(k);
    if (own_rate_ && !pace_.regular) return next;  // Logged on change.
    const double longest = std::max(own_rate_ ? kLongestHold * pace_.period : pace_.longest, dt);
    if (interval_after(k) <= longest) return next;
    return time_[k] + (own_rate_ && std::isinf(next) ? longest : pace_.period * (1 + kOnTime));
  }

  [[nodiscard]] double mean(int k, double from, double to, double dt) const {
    const double first = values_(k, 0);
    double change = 0;
    for (; k < count(time_) && time_[k] < to; ++k) {
      const double end = std::min(stamp_after(k), to);
      if (held_until(k, dt) < end) return kNaN;
      change += (values_(k, 0) - first) * (end - std::max(time_[k], from));
    }
    return first + change / (to - from);
  }

  Vector time_;
  Matrix values_;
  Pace pace_;
  bool own_rate_;
};

// The state whose stamps the others are brought to.
int leading_state(const Episode& episode, double dt) {
  Vector periods;
  for (int j = 0; j < episode.states.cols(); ++j) {
    const double period = pace_of(stamps_of(episode.time, episode.states, j)).period;
    periods.push_back(period > 0 ? period : kInfinity);
  }
  auto leader =
      static_cast<int>(std::min_element(periods.begin(), periods.end()) - periods.begin());
  for (int j = 0; j < count(periods); ++j) {
    if (periods[j] > kSameRate * periods[leader] && periods[j] <= kSameRate * dt) leader = j;
  }
  return leader;
}

template <class Sample>
Matrix column_by_column(const Episode& episode, const Matrix& table, int rows,
                        const Sample& sample) {
  if (table.empty()) return {};
  Matrix result(rows, table.cols());
  for (int j = 0; j < table.cols(); ++j)
    set_block(result, 0, j, Matrix(rows, 1, sample(Signal(episode.time, table, j), j)));
  return result;
}

}  // namespace

double state_period(const Episode& episode) {
  if (episode.time.empty() || !has_own_rates(episode.time, episode.states))
    return pace_of(episode.time).period;
  double slowest = 0;
  for (int j = 0; j < episode.states.cols(); ++j)
    slowest = std::max(slowest, pace_of(stamps_of(episode.time, episode.states, j)).period);
  return slowest;
}

std::optional<Episode> aligned_to_states(const Episode& episode, const std::vector<int>& angles,
                                         double dt, bool causal) {
  const auto own = [&](const Matrix& table) { return has_own_rates(episode.time, table); };
  if (!own(episode.states) && !own(episode.inputs) && !own(episode.disturbances) &&
      !own(episode.references)) {
    return std::nullopt;
  }
  const bool timed = !episode.time.empty();
  if (!timed) dt = 1;
  const Signal leader(episode.time, episode.states, leading_state(episode, dt));
  // Untimed rows are one period apart, which cannot be so if no state is in them all.
  if (!timed && leader.own_rate()) return std::nullopt;
  const Vector stamps = timed ? leader.time() : stamps_of({}, Matrix(episode.states.rows(), 1), 0);
  Pace span = leader.pace();
  span.longest = std::max(span.longest, dt * (1 + kOnTime));

  const auto state = [&](Signal signal, int j) {
    if (contains(angles, j)) signal.unwrap();
    return signal.sampled(stamps, dt, causal);
  };
  const auto input = [&](const Signal& signal, int) { return signal.averaged(stamps, span, dt); };
  const auto reference = [&](const Signal& signal, int) { return signal.averaged(stamps, {}, dt); };
  const int rows = count(stamps);
  return Episode{.time = timed ? stamps : Vector(),
                 .states = column_by_column(episode, episode.states, rows, state),
                 .inputs = column_by_column(episode, episode.inputs, rows, input),
                 .references = column_by_column(episode, episode.references, rows, reference),
                 .label = episode.label,
                 .disturbances = column_by_column(episode, episode.disturbances, rows, input)};
}

}  // namespace keedmd::detail
