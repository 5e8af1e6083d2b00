#include <cmath>
#include <numbers>
#include <set>
#include <utility>

#include "data/folds.hpp"
#include "data/resample.hpp"
#include "data/spikes.hpp"
#include "data/stamps.hpp"
#include "support.hpp"

namespace keedmd::testing {
namespace {

// x = f(t), with the input u = t held from each stamp.
Logs sampled(const Vector& time, double (*f)(double)) {
  Episode episode{time, Matrix(count(time), 1), transpose(as_row(time))};
  for (int k = 0; k < count(time); ++k) episode.states(k, 0) = f(time[k]);
  return {{.state = {"x"}, .input = {"u"}}, {episode}};
}

Vector stamps(int samples, double period, double jitter = 0) {
  Random random(1);
  Vector time(samples);
  for (int k = 1; k < samples; ++k) time[k] = period * (k + jitter * random.uniform(-1, 1));
  return time;
}

double line(double t) { return 3 * t + 1; }

TEST(Resample, IsExactForALineUnderJitterWithAndWithoutTheFuture) {
  for (const bool causal : {false, true}) {
    const Runs runs =
        resample(sampled(stamps(500, 0.002, 0.4), line), {.dt = 0.02, .causal = causal}).runs;
    ASSERT_EQ(runs.size(), 1U);
    ASSERT_EQ(runs[0].samples(), 50);
    for (int k = 0; k < 50; ++k) EXPECT_NEAR(runs[0].x(k, 0), line(0.02 * k), 1e-5);
  }
}

TEST(Resample, AveragesHeldInputsOverEachPeriod) {
  const Runs runs = resample(sampled({0, 0.25, 1.5, 2}, line), {.dt = 1}).runs;
  EXPECT_TRUE(near(column(runs[0].u, 0), Vector{0.75 * 0.25, 0.5 * 0.25 + 0.5 * 1.5, 2}, 1e-12));
}

TEST(Resample, PutsDisturbancesAfterTheInputs) {
  Logs logs = sampled({0, 0.5, 1, 2}, line);
  logs.columns.disturbance = {"load"};
  logs.episodes[0].disturbances = {{2}, {4}, {5}, {6}};
  EXPECT_TRUE(near(resample(logs, {.dt = 1}).runs[0].u, {{0.25, 3}, {1, 5}, {2, 6}}, 1e-12));
  logs.columns.input.clear();
  logs.episodes[0].inputs = {};
  EXPECT_TRUE(near(resample(logs, {.dt = 1}).runs[0].u, {{3}, {5}, {6}}, 1e-12));
}

TEST(Resample, LeavesASteadyClockWithRoundedStampsAlone) {
  for (const double period : {1 / 51200.0, 0.0016384, std::numbers::pi / 1000}) {
    for (const bool single : {false, true}) {
      Logs logs = sampled(stamps(60000, period), line);
      const Matrix logged = logs.episodes[0].states;
      for (double& t : logs.episodes[0].time) t = single ? static_cast<float>(t) : rounded(t, 7);
      StampRepairs repairs;
      logs.episodes[0].time =
          mend_stamps({logs.episodes[0].time, logged, {0}, 1}, repairs).at(0).time;
      EXPECT_NEAR(natural_period(logs) / period, 1, 1e-8);
      EXPECT_TRUE(resample(logs, {.dt = period}).runs.at(0).x == logged) << period;
    }
  }
}

TEST(Resample, NeverBridgesADropoutOrAMissingValue) {
  Vector time = stamps(100, 0.1);
  time.erase(time.begin() + 30);
  Logs logs = sampled(time, line);
  logs.episodes[0].states(59, 0) = std::nan("");
  const Resampled even = resample(logs, {.dt = 0.1});
  ASSERT_EQ(even.runs.size(), 3U);
  EXPECT_EQ(even.runs[0].samples(), 30);
  EXPECT_EQ(even.runs[1].first, 31);
  EXPECT_EQ(even.runs[2].first, 61);
  EXPECT_TRUE(mentions(even.notes, "1 row(s) with a missing value"));
}

TEST(Resample, UnwrapsDeclaredAnglesAndWarnsOfOthers) {
  Logs logs = sampled(stamps(100, 0.1),
                      [](double t) { return std::remainder(2 * t, 2 * std::numbers::pi); });
  EXPECT_TRUE(mentions(resample(logs, {.dt = 0.1}).warnings, "--angle x"));
  logs.columns.angle = {"x"};
  const Resampled even = resample(logs, {.dt = 0.1});
  EXPECT_TRUE(even.warnings.empty());
  EXPECT_NEAR(even.runs[0].x(99, 0), 19.8, 1e-9);
}

TEST(Resample, WarnsOfTurnsOnlyWhereAColumnWrapsAsAnAngleDoes) {
  const auto warnings = [](double (*f)(double)) {
    return resample(sampled(stamps(200, 1), f), {.dt = 1}).warnings;
  };
  EXPECT_TRUE(mentions(warnings([](double t) { return std::fmod(0.05 * t, 2 * std::numbers::pi); }),
                       "x jumps by 2 pi 1 time."));
  EXPECT_TRUE(
      mentions(warnings([](double t) { return std::remainder(1.3 * t, 2 * std::numbers::pi); }),
               "x jumps by 2 pi 41 times."));

  // Currents that step between 0 and 6.3 among other levels, and a vibration of ±π.
  EXPECT_EQ(warnings([](double t) {
              return Vector{0, 6.3, 0, 12}[std::lround(t) / 10 % 4];
            }),
            Names{});
  EXPECT_EQ(warnings([](double t) {
              return Vector{0, 6.3, 0, 4}[std::lround(t) / 10 % 4];
            }),
            Names{});
  EXPECT_EQ(warnings([](double t) { return std::numbers::pi * std::sin(t * t); }), Names{});
}

TEST(Resample, UnwrapsAReferenceButKeepsALeapInTheSetPoint) {
  Logs logs = sampled(stamps(4, 0.1), [](double) { return 0.0; });
  logs.columns.angle = {"x"};
  logs.episodes[0].references = {
      {0}, {4}, {4.1 - 2 * std::numbers::pi}, {4.2 - 2 * std::numbers::pi}};
  EXPECT_TRUE(near(resample(logs, {.dt = 0.1}).runs[0].reference, {{0}, {4}, {4.1}, {4.2}}, 1e-12));
}

TEST(Resample, KeepsEpisodesThatSwingAboutPiOnOneTurn) {
  Logs logs = sampled(stamps(100, 0.1), [](double t) { return 3.15 + 0.3 * std::cos(t); });
  logs.episodes.push_back(
      sampled(stamps(100, 0.1), [](double t) { return 3.15 - 0.3 * std::cos(t); }).episodes[0]);
  logs.columns.angle = {"x"};
  const Runs runs = resample(logs, {.dt = 0.1}).runs;
  EXPECT_NEAR(runs[0].x(0, 0), 3.45, 1e-12);
  EXPECT_NEAR(runs[1].x(0, 0), 2.85, 1e-12);
}

TEST(Resample, TakesThePeriodOfTheSlowestEpisode) {
  Logs logs = sampled(stamps(300, 0.01), line);
  EXPECT_EQ(natural_period(logs), 0.01);
  logs.episodes.push_back(sampled(stamps(200, 0.04, 0.2), line).episodes[0]);
  EXPECT_NEAR(natural_period(logs), 0.04, 1e-4);
  Vector rounded_80_hz = stamps(150000, 12.5);
  for (double& t : rounded_80_hz) t = std::floor(t) / 1000;
  EXPECT_NEAR(natural_period(sampled(rounded_80_hz, line)), 0.0125, 1e-7);
}

TEST(Spikes, GoWhileStepsAndKinksStay) {
  Matrix clean(300, 1);
  for (int k = 0; k < 300; ++k)
    clean(k, 0) = std::sin(0.05 * k) + (k > 100 ? 1 : 0) + 0.3 * std::abs(k - 200);
  Matrix spiked = clean;
  spiked(50, 0) += 2;
  spiked(250, 0) -= 3;
  Matrix pulsed = spiked;
  Matrix input(300, 1);
  EXPECT_EQ(remove_spikes(spiked, input), 2);
  input(49, 0) = 1;
  EXPECT_EQ(remove_spikes(pulsed, input), 1);
  EXPECT_TRUE(near(spiked, clean, 1e-5));
}

TEST(Embedding, HoldsTheBackwardDifferenceAndThePast) {
  const detail::Run run{{{1}, {2}, {4}, {7}, {11}}, {{10}, {20}, {30}, {40}, {50}}, {}};
  const Runs runs = embed({run}, {1, 1, true, 1, 2}, 0.5, {1, 0}, {5}, 2);
  EXPECT_EQ(runs[0].first, 2);
  EXPECT_TRUE(near(runs[0].x, {{3, 4, 2, 15, 5}, {6, 6, 4, 25, 15}, {10, 8, 6, 35, 25}}, 0));
}

TEST(Folds, ShareNoSampleAndHoldWholeBlocks) {
  for (const int episodes : {1, 2, 12}) {
    const Runs runs = resample(linear_logs(oscillator(), 0.1, episodes, 400), {.dt = 0.1}).runs;
    const std::vector<Runs> folds = deal_folds(runs, 10);
    ASSERT_EQ(count(folds), kFolds);
    std::set<std::pair<int, int>> seen;
    for (const Runs& fold : folds) {
      for (const auto& run : fold) {
        EXPECT_GT(run.samples(), episodes < 5 ? 40 : 400);
        for (int k = 0; k < run.samples(); ++k)
          EXPECT_TRUE(seen.emplace(run.episode, run.first + k).second);
      }
    }
    EXPECT_EQ(count(seen), episodes * 401);
  }
}

// Equal runs whose state is the sample's number.
Runs counting_runs(int runs, int samples) {
  const Matrix x = transpose(as_row(stamps(samples, 1)));
  return Runs(runs, {x, Matrix(samples, 0), Matrix()});
}

// With round numbers, a fixed spacing would see the same moment of every run.
TEST(Thinning, WindowsCoverTheRunsEvenly) {
  const Runs runs = counting_runs(400, 101);
  for (const int most : {200, 400, 800, 30000, 40000}) {
    std::set<std::pair<int, int>> distinct;
    Vector tenths(10);
    for (const Span& span : some_windows(runs, 1, most)) {
      distinct.emplace(span.run, span.start);
      tenths.at(span.start / 10) += 1.0 / most;
    }
    EXPECT_EQ(count(distinct), most);
    for (const double share : tenths) EXPECT_NEAR(share, 0.1, 0.02) << most;
  }
}

TEST(Thinning, BlocksCoverTheRunsEvenly) {
  const Runs runs = counting_runs(200, 2000);
  for (const int most : {50000, 100000, 200000}) {
    const Runs kept = thinned(runs, most, 1);
    EXPECT_NEAR(static_cast<double>(total_samples(kept)), most, 500);
    EXPECT_NEAR(spread_of(kept, &detail::Run::x).mean[0], 1000, 50) << most;
  }
}

}  // namespace
}  // namespace keedmd::testing
