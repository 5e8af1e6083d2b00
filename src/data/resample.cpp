#include "data/resample.hpp"

#include <algorithm>
#include <cmath>
#include <complex>
#include <cstdint>
#include <numbers>

#include "base/angles.hpp"
#include "base/cancellation.hpp"
#include "base/check.hpp"
#include "base/text.hpp"
#include "data/align.hpp"
#include "data/columns.hpp"
#include "data/interpolate.hpp"
#include "data/pace.hpp"
#include "data/spikes.hpp"
#include "linalg/algebra.hpp"

namespace keedmd::detail {
namespace {

// Two estimates of one clock's period differ by less than this share. Interpolating between them
// would blur the samples for no gain.
constexpr double kSamePeriod = 1e-5;
constexpr double kMostUpsampling = 100;
constexpr double kNearTurn = 0.6;  // In radians.

// Complete rows of an episode with no dropout between them. Times are in periods from its start.
struct Stretch {
  Vector time;
  Run rows;
};

// What tells an angle that wraps from a signal that happens to step by about 2π.
struct Wrapping {
  int turns = 0;
  int leaps = 0;  // Steps of over half a turn that no wrap explains.
  double least = kInfinity;
  double most = -kInfinity;

  void add(const Vector& x) {
    for (const double value : x) {
      least = std::min(least, value);
      most = std::max(most, value);
    }
    const auto motion = [&](int k) { return std::remainder(x[k] - x[k - 1], kTurn); };
    for (int k = 2; k + 1 < count(x); ++k) {
      if (std::abs(x[k] - x[k - 1]) < std::numbers::pi) continue;
      // Unwrapped, an angle moves little, or much as it does in the steps beside this one.
      const double jerk = std::abs(motion(k) - (motion(k - 1) + motion(k + 1)) / 2);
      ++(std::min(std::abs(motion(k)), jerk) < kNearTurn ? turns : leaps);
    }
  }

  // It fills the turn from −π or from 0, and no more. A glitch may cause the odd leap.
  [[nodiscard]] bool is_angle() const {
    constexpr int kTurnsPerLeap = 10;
    const auto fills = [&](double from) {
      return std::abs(least - from) < kNearTurn && std::abs(most - from - kTurn) < kNearTurn;
    };
    return turns > kTurnsPerLeap * leaps && most - least < kTurn + kNearTurn / 2 &&
           (fills(-std::numbers::pi) || fills(0));
  }
};

struct Tally {
  std::int64_t incomplete = 0;
  int gaps = 0;
  int spikes = 0;
  std::vector<Wrapping> wrapping;  // For each column.
};

class EpisodeSampler {
 public:
  EpisodeSampler(const Episode& episode, const Columns& columns, const ResampleOptions& options)
      : episode_(episode), options_(options), angles_(angle_indices(columns)) {
    const auto first = std::find_if(episode.time.begin(), episode.time.end(),
                                    [](double t) { return std::isfinite(t); });
    if (first == episode.time.end()) return;
    origin_ = *first;
    const Pace pace = pace_of(episode.time);
    if (pace.period > kMostUpsampling * options.dt) {
      fail(
          "the period is {} s, but the log has a sample only every {:.6g} s; check the time's unit",
          options.dt, pace.period);
    }
    if (pace.steady && std::abs(pace.period / options.dt - 1) < kSamePeriod) period_ = pace.period;
    longest_ = std::max(pace.longest / options.dt, 1 + kOnTime);
  }

  void sample(int index, Runs& runs, Tally& tally) const {
    int pieces = 0;
    std::vector<int> rows;
    const auto flush = [&] {
      if (count(rows) < 2) return;
      Stretch stretch = gather(rows);
      for (int i = 0; i < count(tally.wrapping); ++i)
        tally.wrapping[i].add(column(stretch.rows.x, i));
      if (options_.despike) tally.spikes += remove_spikes(stretch.rows.x, stretch.rows.u);
      Run run = on_grid(std::move(stretch));
      run.episode = index;
      if (run.samples() < 2) return;
      runs.push_back(std::move(run));
      if (pieces++ > 0) ++tally.gaps;
    };
    for (int k = 0; k < episode_.states.rows(); ++k) {
      if (!complete(k)) {
        ++tally.incomplete;
        continue;
      }
      if (!rows.empty() && time(k) - time(rows.back()) > longest_) {
        flush();
        rows.clear();
      }
      rows.push_back(k);
    }
    flush();
  }

 private:
  [[nodiscard]] double time(int k) const {
    if (episode_.time.empty()) return k;
    const double t = (episode_.time[k] - origin_) / period_;
    return std::abs(t - std::round(t)) < kOnTime ? std::round(t) : t;
  }

  [[nodiscard]] bool complete(int k) const {
    const auto whole = [&](const Matrix& m) { return m.empty() || all_finite(m.row(k)); };
    return (episode_.time.empty() || std::isfinite(episode_.time[k])) && whole(episode_.states) &&
           whole(episode_.inputs) && whole(episode_.disturbances) && whole(episode_.references);
  }

  [[nodiscard]] Stretch gather(const std::vector<int>& rows) const {
    const auto pick = [&](const Matrix& from) { return picked_rows(from, rows); };
    Stretch stretch{Vector(rows.size()), {pick(episode_.states), pick(episode_.inputs), Matrix()}};
    if (!episode_.disturbances.empty())
      stretch.rows.u = side_by_side(stretch.rows.u, pick(episode_.disturbances));
    if (!episode_.references.empty()) stretch.rows.reference = pick(episode_.references);
    for (int k = 0; k < count(rows); ++k) stretch.time[k] = time(rows[k]);
    unwrap(stretch.rows.x, options_.angle_origin, kInfinity);
    // A set point may leap by any amount, so only a leap of about a whole turn is a wrap.
    unwrap(stretch.rows.reference, stretch.rows.x.row(0), kNearTurn);
    return stretch;
  }

  void unwrap(Matrix& x, Values origin, double longest_step) const {
    for (const int i : angles_) {
      double last = origin[i];
      double turns = 0;
      for (int k = 0; k < x.rows(); ++k) {
        const double nearest = std::round((x(k, i) - last) / kTurn);
        if (k == 0 || std::abs(x(k, i) - kTurn * nearest - last) < longest_step) turns = nearest;
        last = x(k, i) -= kTurn * turns;
      }
    }
  }

  [[nodiscard]] Run on_grid(Stretch stretch) const {
    const Vector& t = stretch.time;
    if (t.back() > 2e9) fail("an episode lasts {:.3g} periods; check the time's unit", t.back());
    const Run& rows = stretch.rows;
    const auto first = static_cast<int>(std::ceil(t.front()));
    const int samples = std::max(0, static_cast<int>(std::floor(t.back())) - first + 1);
    bool already = samples == count(t);
    for (int k = 0; already && k < samples; ++k) already = t[k] == first + k;
    if (already) {
      stretch.rows.first = first;
      return std::move(stretch.rows);
    }
    Run run{Matrix(samples, rows.x.cols()), Matrix(samples, rows.u.cols()),
            rows.reference.empty() ? Matrix() : Matrix(samples, rows.reference.cols()), 0, first};
    int last = 0;  // The latest row at or before the grid point.
    for (int k = 0; k < samples; ++k) {
      const double now = first + k;
      while (last + 1 < count(t) && t[last + 1] <= now) ++last;
      (options_.causal ? extrapolate : interpolate)(t, rows.x, last, now, run.x.row(k));
      if (!rows.reference.empty()) interpolate(t, rows.reference, last, now, run.reference.row(k));
      for (int j = last; j < count(t) && t[j] < now + 1; ++j) {
        const double end = j + 1 < count(t) ? std::min(t[j + 1], now + 1) : now + 1;
        add_row(end - std::max(t[j], now), rows.u, j, run.u.row(k));
      }
    }
    return run;
  }

  const Episode& episode_;
  const ResampleOptions& options_;
  std::vector<int> angles_;
  double period_ = options_.dt;
  double origin_ = 0;
  double longest_ = 1.5;  // In periods, between rows. Without times, one lost row is a gap.
};

// The circular mean of each declared angle. Near ±π it is taken on the side where the logs have it.
Vector usual_angles(const Logs& logs) {
  Vector usual(logs.columns.measured().size());
  for (const int i : angle_indices(logs.columns)) {
    std::complex<double> direction = 0;
    double sum = 0;
    for (const Episode& episode : logs.episodes) {
      for (const double angle : column(episode.states, i)) {
        if (!std::isfinite(angle)) continue;
        direction += std::polar(1.0, angle);
        sum += angle;
      }
    }
    usual[i] = std::arg(direction);
    if (direction.real() < 0 && usual[i] * sum < 0) usual[i] += std::copysign(kTurn, sum);
  }
  return usual;
}

}  // namespace

double natural_period(const Logs& logs) {
  // Episodes at one rate are pooled, which averages their jitter.
  constexpr double kSameRateShare = 0.85;  // Of the longest period. Jitter moves an estimate less.
  constexpr int kFewestSamples = 10;       // A shorter episode says little about its period.
  int longest = 0;
  for (const Episode& episode : logs.episodes) longest = std::max(longest, count(episode.time));
  std::vector<std::pair<double, int>> periods;
  for (const Episode& episode : logs.episodes) {
    if (count(episode.time) < std::min(longest, kFewestSamples)) continue;
    periods.emplace_back(state_period(episode), count(episode.time));
  }
  const double slowest = std::max_element(periods.begin(), periods.end())->first;
  if (!(slowest > 0)) fail("the period is unknown: name a time column (--time), or give dt (--dt)");
  double sum = 0;
  double weight = 0;
  for (const auto& [period, samples] : periods) {
    if (period < kSameRateShare * slowest) continue;
    sum += period * samples;
    weight += samples;
  }
  return rounded(sum / weight, 10);  // 0.01 rather than 0.010000000000000002
}

Resampled resample(const Logs& logs, ResampleOptions options) {
  if (options.angle_origin.empty()) options.angle_origin = usual_angles(logs);
  const Columns& columns = options.columns != nullptr ? *options.columns : logs.columns;
  const Names names = columns.measured();
  // Whoever has declared an angle knows of the flag.
  const int undeclared = columns.angle.empty() ? count(names) - count(columns.velocity) : 0;
  Tally tally{.wrapping = std::vector<Wrapping>(undeclared)};
  Resampled result{{}, {}, logs.warnings};
  for (int e = 0; e < count(logs.episodes); ++e) {
    checkpoint();
    const std::optional<Episode> aligned =
        aligned_to_states(logs.episodes[e], angle_indices(columns), options.dt, options.causal);
    EpisodeSampler(aligned ? *aligned : logs.episodes[e], columns, options)
        .sample(e, result.runs, tally);
  }
  if (tally.incomplete > 0) {
    result.notes.push_back(
        fmt::format("{} row(s) with a missing value were left out.", tally.incomplete));
  }
  if (tally.gaps > 0) {
    result.notes.push_back(
        fmt::format("The logs have {} gap(s); no step or rollout crosses one.", tally.gaps));
  }
  if (tally.spikes > 0)
    result.notes.push_back(fmt::format("{} one-sample spike(s) were removed.", tally.spikes));
  for (int i = 0; i < undeclared; ++i) {
    if (!tally.wrapping[i].is_angle()) continue;
    result.warnings.push_back(
        fmt::format("{0} jumps by 2 pi {1}. If it is an angle that wraps, declare it "
                    "(--angle {0}) and fit again.",
                    names[i], counted(tally.wrapping[i].turns, "time")));
  }
  return result;
}

}  // namespace keedmd::detail
