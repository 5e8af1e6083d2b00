// Signals at their own rates, from the files to the resampled runs.
#include <cmath>

#include "data/resample.hpp"
#include "logs/signals.hpp"
#include "support.hpp"

namespace keedmd::testing {
namespace {

class Joining : public ::testing::Test {
 protected:
  // `samples` rows, at start + k · period.
  std::filesystem::path file(const std::string& name, const char* column, int samples, double start,
                             double period, const std::function<double(double)>& value) {
    std::string text = fmt::format("t,{}\n", column);
    for (int k = 0; k < samples; ++k)
      text += fmt::format("{},{}\n", start + k * period, value(start + k * period));
    return folder.write(name, text);
  }

  Logs read(const std::string& text) { return read_logs({folder.write("log.csv", text)}, columns); }

  static Runs runs_of(const Logs& logs, bool causal = false) {
    return resample(logs, {.dt = natural_period(logs), .causal = causal}).runs;
  }

  static double same(double t) { return t; }

  Folder folder;
  Columns columns{.state = {"x"}, .input = {"u"}, .time = "t"};
};

TEST_F(Joining, AnInputIsHeldAndAveragedOverEachPeriodOfTheStates) {
  const Logs logs =
      read_logs({file("a.csv", "x", 40, 0, 1, same), file("b.csv", "u", 20, -1.75, 2.5, same)},
                columns, {.join = true});
  EXPECT_EQ(natural_period(logs), 1);
  const Runs runs = runs_of(logs);
  ASSERT_EQ(runs.size(), 1U);
  ASSERT_EQ(runs[0].samples(), 40);
  EXPECT_EQ(runs[0].x(0, 0), 0);
  EXPECT_TRUE(near(column(row_range(runs[0].u, 0, 4), 0),
                   Vector{0.75 * -1.75 + 0.25 * 0.75, 0.75, 0.75, 0.25 * 0.75 + 0.75 * 3.25},
                   1e-12));
}

TEST_F(Joining, AnInputThatIsLoggedOnChangeStaysInForce) {
  const Runs runs =
      runs_of(read_logs({file("a.csv", "x", 500, 0, 1, same),
                         folder.write("b.csv", "t,u\n-900,1\n3,2\n5,3\n200.5,4\n230,5\n")},
                        columns, {.join = true}));
  ASSERT_EQ(runs.size(), 1U);
  for (const auto& [k, u] : {std::pair{0, 1.0}, {199, 3.0}, {200, 3.5}, {499, 5.0}})
    EXPECT_EQ(runs[0].u(k, 0), u);
}

TEST_F(Joining, ALongSilenceOfARegularInputIsAGap) {
  std::string text = "t,x,u\n";
  for (int k = 0; k < 200; ++k) {
    text += fmt::format("{0},{0},\n", k);
    if (k != 20 && (k < 100 || k > 120)) text += fmt::format("{}.5,,1\n", k);
  }
  const Runs runs = runs_of(read(text));
  ASSERT_EQ(runs.size(), 2U);
  EXPECT_EQ(runs[0].x(runs[0].samples() - 1, 0), 99);
  EXPECT_EQ(runs[1].x(0, 0), 122);
}

TEST_F(Joining, TheStartOfAPredictionSeesNothingOfTheFuture) {
  columns = {.state = {"x", "y"}, .time = "t"};
  const auto y_at_ten = [&](bool causal) {
    const auto kinked = [](double t) { return t > 10 ? 1000 : t; };
    const Logs logs =
        read_logs({file("a.csv", "x", 20, 0, 1, same), file("b.csv", "y", 60, -0.9, 0.4, kinked)},
                  columns, {.join = true});
    return runs_of(logs, causal).at(0).x(10, 1);
  };
  EXPECT_NEAR(y_at_ten(true), 10, 1e-9);
  EXPECT_NEAR(y_at_ten(false), 0.75 * 9.9 + 0.25 * 1000, 1e-9);
}

TEST_F(Joining, RowsOfOneSignalEachMayShareAStampOrComeInBursts) {
  for (const double lag : {0.0, 1e-4}) {
    std::string text = "t,x,u\n";
    for (int k = 0; k < 60; ++k)
      text += fmt::format("{},,{}\n{},{},\n", k % 30 - lag, -k, k % 30, k);
    const Runs runs = runs_of(read(text));
    ASSERT_EQ(runs.size(), 2U) << lag;
    EXPECT_EQ(runs[1].samples(), 30);
    EXPECT_EQ(runs[1].x(7, 0), 37);
    EXPECT_NEAR(runs[1].u(7, 0), -37 - lag, 1e-9);
  }
}

TEST_F(Joining, FilesMustOverlapAndAColumnInSeveralNeedsItsFilesName) {
  const auto x = file("state.csv", "data", 20, 0, 1, same);
  const auto u = file("command.csv", "data", 20, 0, 1, [](double t) { return -t; });
  columns = {.state = {"state.data"}, .input = {"command.data"}, .time = "t"};
  EXPECT_EQ(read_logs({x, u}, columns, {.join = true}).episodes.at(0).inputs(5, 0), -5);
  EXPECT_REFUSED(
      read_logs({x, file("command.csv", "data", 20, 100, 1, same)}, columns, {.join = true}),
      "do not overlap");
  EXPECT_REFUSED(read_logs({x, file("b.csv", "data", 20, 0.5, 1, same)},
                           {.state = {"data"}, .time = "t"}, {.join = true}),
                 "in several");
}

TEST_F(Joining, EventsKeepTheRowAfterThemAndThePeriodOfTheGrid) {
  for (const int every : {1, 5}) {
    for (const double offset : {0.0, 0.3}) {
      if (every == 1 && offset > 0) continue;
      std::string text = "t,x,u\n";
      for (int k = 0, u = 0; k < 100; ++k) {
        if (k % every != 0 || offset > 0) text += fmt::format("{0},{0},{1}\n", k, u);
        if (k % every != 0) continue;
        text += fmt::format("{0},{0},{1}\n{0},{0},{2}\n", k + offset, u, u + 1);
        ++u;
      }
      const Logs logs = read(text);
      EXPECT_EQ(natural_period(logs), 1);
      const detail::Run run = runs_of(logs).at(0);
      EXPECT_EQ(run.x(50, 0), 50);
      EXPECT_NEAR(run.u(50, 0), 50.0 / every + 1 - offset, 1e-12);
    }
  }
}

TEST_F(Joining, ACoarseClockIsNoEventEvenIfTheInputChangesWithinItsTicks) {
  std::string text = "t,x,u\n";
  for (int k = 0; k < 100; ++k) text += fmt::format("{},{},{}\n", k / 2, k, (k + 1) / 10);
  EXPECT_EQ(natural_period(read(text)), 0.5);
}

TEST_F(Joining, AReferenceWithStampsOfItsOwnIsHeldAtTheModelsPeriod) {
  const Matrix signals =
      read_signals(folder.write("r.csv", "time,name,value\n0,x,1\n0,u,7\n1,x,2\n1.2,u,8\n"),
                   {"x", "u", "d"}, 1, 2, 0.5);
  EXPECT_EQ(column_range(signals, 0, 2), (Matrix{{1, 7}, {1, 7}, {2, 7}, {2, 8}}));
  EXPECT_TRUE(std::isnan(signals(0, 2)));
}

}  // namespace
}  // namespace keedmd::testing
