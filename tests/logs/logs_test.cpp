#include <cmath>

#include "support.hpp"

namespace keedmd::testing {
namespace {

class LogReader : public ::testing::Test {
 protected:
  Logs read(const std::string& bytes) {
    return read_logs({folder.write("log.csv", bytes)}, columns);
  }

  // Every ordinary spelling below holds these numbers.
  void expect_the_table(const std::string& bytes) {
    SCOPED_TRACE(bytes);
    const Logs logs = read(bytes);
    ASSERT_EQ(logs.episodes.size(), 1U);
    const Episode& episode = logs.episodes[0];
    EXPECT_TRUE(near(episode.time, Vector{0, 0.5, 1}, 1e-12));
    EXPECT_TRUE(near(episode.states, {{1.5}, {-2}, {0.25}}, 0));
    EXPECT_TRUE(near(episode.inputs, {{3}, {4.5}, {5}}, 0));
  }

  static std::string with_times(const char* name, const Names& t) {
    return fmt::format("{},x,u\n{},1.5,3\n{},-2,4.5\n{},0.25,5\n", name, t[0], t[1], t[2]);
  }

  Folder folder;
  Columns columns{.state = {"x"}, .input = {"u"}, .time = "t"};
  const std::string plain = "t,x,u\n0,1.5,3\n0.5,-2,4.5\n1,0.25,5\n";
};

TEST_F(LogReader, ReadsEverySeparatorAndLineEnd) {
  for (const char* text :
       {"t;x;u\r\n0;1,5;3\r\n0,5;-2;4,5\r\n1;0,25;5\r\n",
        "t\tx\tu\r0\t1,5\t3\r0,5\t-2\t4,5\r1\t0,25\t5",
        "  t     x   u\n  0   1.5   3\n0.5    -2 4.5\n  1  0.25   5\n",
        "t\t\tx\tu\n0\t\t1.5\t3\n0.5\t-2\t4.5\n1\t\t0.25\t5\n",
        "\"t\",\"x\",\"u\"\n\"0\",\"1,5\",\"3\"\n\"0,5\",\"-2\",\"4,5\"\n\"1\",\"0,25\",\"5\"\n",
        "t , x , u ,\n0 , +1.5 , 3 ,\n5e-1 , -2. , 4.5 ,\n1 , .25 , 5 ,\n",
        "t,x,u\r\r\n0,1.5,3,\r\r\n0.5,-2,4.5,\r\r\n1,0.25,5,\r\r\n",
        "sep=;\nt;x;u\n0;1.5;3\n0.5;-2;4.5\n1;0.25;5\n"}) {
    expect_the_table(text);
  }
}

TEST_F(LogReader, ReadsWhatSurroundsTheNumbers) {
  for (const char* text :
       {"Rig 7, run of t and x\nRate,2\n\nt,x,u\n0,1.5,3\n0.5,-2,4.5\n1,0.25,5\nEnd\n",
        "t,x,u\n0,1.5,3\n\n,,\n0.5,-2,4.5\n# pause\n1,0.25,5\n",
        "# made with t, x\n# t x u\n0,1.5,3\n0.5,-2,4.5\n1,0.25,5\n",
        "% T, X, U\n0,1.5,3\n0.5,-2,4.5\n1,0.25,5\n",
        "t,x,u\n-,-,-\n0,1.5,3\n0.5,-2,4.5\n1,0.25,5\n",
        "t,x,u\ns,m,1\n0,1.5,3\n0.5,-2,4.5\n1,0.25,5\n",
        "t [ms],x (m),u\n0,1.5,3\n500,-2,4.5\n1000,0.25,5\n",
        "t,x,u\n[ms],[m],[V]\n0,1.5,3\n500,-2,4.5\n1000,0.25,5\n",
        ",t,x,u\n0,0,1.5,3\n1,0.5,-2,4.5\n2,1,0.25,5\n",
        "\"t\" \"x\" \"u\"\n\"1\" 0 1.5 3\n\"2\" 0.5 -2 4.5\n\"3\" 1 0.25 5\n",
        "u,note,x,t,X\n3,\"a, \"\"b\"\"\",1.5,0,9\n4.5,\"two\nlines\",-2,0.5,9\n5,,0.25,1,9\n"}) {
    expect_the_table(text);
  }
}

TEST_F(LogReader, ReadsEveryEncoding) {
  expect_the_table("\xEF\xBB\xBF" + plain);
  for (const bool big_endian : {false, true}) {
    std::string wide;
    for (const char c : plain) wide += big_endian ? std::string{'\0', c} : std::string{c, '\0'};
    expect_the_table(wide);
    expect_the_table((big_endian ? "\xFE\xFF" : "\xFF\xFE") + wide);
  }
  columns.state = {"höhe€"};
  expect_the_table("t,H\xD6HE\x80,u" + plain.substr(5));
}

TEST_F(LogReader, TakesColumnsByNumberWithoutAHeader) {
  EXPECT_REFUSED(read(plain.substr(6)), "no header, so give its columns by number, from 1 to 3");
  columns = {.state = {"2"}, .input = {"3"}, .time = "1"};
  expect_the_table(plain.substr(6));
  expect_the_table(plain);
}

TEST_F(LogReader, ReadsEveryKindOfTime) {
  expect_the_table(with_times("t", {"1700000000.25", "1700000000.75", "1700000001.25"}));
  expect_the_table(with_times("t", {"1700000000000", "1700000000500", "1700000001000"}));
  expect_the_table(with_times(
      "t", {"2023-12-31 23:59:59.5", "2024-01-01T00:00:00Z", "2024-01-01T01:00:00.500+01:00"}));
  expect_the_table(
      with_times("t", {"0 days 00:00:00", "0 days 00:00:00.500000", "0 days 00:00:01"}));
  EXPECT_EQ(
      read(with_times("t", {"1700000000000000001", "1700000000000000004", "1700000000000000007"}))
          .episodes[0]
          .time,
      (Vector{0, 3e-9, 6e-9}));
  EXPECT_REFUSED(read(with_times("t", Names(3, "01/02/2024 10:00:00"))), "log.csv:2: column \"t\"");
  columns.time_unit = "us";
  expect_the_table(with_times("t", {"0", "500000", "1000000"}));
}

TEST_F(LogReader, SplitsEpisodesAtLabelsRestartsAndJumps) {
  const Logs logs = read("t,x,u\n0,1,1\n1,2,1\n2,3,1\n0,4,1\n1,5,1\n500,6,1\n501,7,1\n");
  ASSERT_EQ(logs.episodes.size(), 3U);
  EXPECT_TRUE(near(logs.episodes[1].states, {{4}, {5}}, 0));
  EXPECT_TRUE(mentions(logs.notes, "restart") && mentions(logs.notes, "jump"));
  EXPECT_EQ(read(plain + plain).episodes.size(), 2U);

  columns.episode = "run";
  const Logs labelled = read("run,t,x,u\nwarm up,0,1,1\nb,0,5,1\nwarm up,1,2,1\nb,1,6,1\n");
  ASSERT_EQ(labelled.episodes.size(), 2U);
  EXPECT_EQ(labelled.episodes[0].label, "warm up");
  EXPECT_TRUE(near(labelled.episodes[1].states, {{5}, {6}}, 0));
}

TEST_F(LogReader, RestoresStampsThatRoundingRepeats) {
  std::string text = "t,x,u\n";
  for (int k = 0; k < 500; ++k) text += fmt::format("{:.2f},{},0\n", 0.004 * k, k);
  const Vector time = read(text).episodes[0].time;
  for (int k = 0; k < 500; ++k) EXPECT_NEAR(time[k], 0.004 * k, 1e-12);
  expect_the_table("t,x,u\n0,1.5,3\n0.5,-2,4.5\n0.5,-2,4.5\n1,0.25,5\n");
}

TEST_F(LogReader, RestoresASteadyRateFromACoarseClockButKeepsDropouts) {
  const auto times_of = [&](const std::function<double(int)>& stamp) {
    std::string text = "t,x,u\n";
    for (int k = 0; k < 200; ++k) text += fmt::format("{:.3f},{},0\n", stamp(k), k);
    return read(text).episodes.at(0).time;
  };
  EXPECT_NEAR(times_of([](int k) { return k / 80.0 + 1e-4; })[101], 101 / 80.0, 1e-12);
  EXPECT_NEAR(times_of([](int k) { return std::floor(k / 50.0 * 64) / 64; })[101], 2.02, 1e-12);
  EXPECT_NEAR(times_of([](int k) { return 0.01 * (k + std::floor(k / 9.0)); })[10], 0.11, 1e-12);
}

TEST_F(LogReader, HeedsTheUnitsThatAHeaderStates) {
  const Names milliseconds{"0", "500", "1000"};
  expect_the_table(with_times("t [msecs]", milliseconds));
  EXPECT_REFUSED(read(with_times("t [ticks]", milliseconds)), "no known unit");
  columns.time = "1";
  expect_the_table(with_times("time_ms", milliseconds));
  columns.time = "time_ms";
  write_logs(read(with_times("time_ms", milliseconds)), folder.path() / "copy.csv");
  expect_the_table(folder.read("copy.csv"));

  columns.time = "t";
  const std::string rows = "\n0,1,2\n1,2,3\n";
  EXPECT_REFUSED(read_logs({folder.write("a.csv", "t,x [m],u" + rows),
                            folder.write("b.csv", "t,x [mm],u" + rows)},
                           columns),
                 "an earlier file has it in \"m\"");
  columns.angle = {"x"};
  EXPECT_REFUSED(read("t,x [deg],u" + rows), "convert it to radians");
}

TEST_F(LogReader, MarksMissingValuesAndDropsALastLineCutShort) {
  const Matrix x =
      read("t,x,u\n0,1,1\n1,,1\n2,NaN,1\n3,#N/A,1\n4,-inf,1\n5,2,1\n6,3,1\n").episodes[0].states;
  for (int k = 0; k < 7; ++k) EXPECT_EQ(std::isnan(x(k, 0)), k > 0 && k < 5);
  for (const char* end : {"1.5,7", "1.5,7,2e-", "1.5,\"7"}) {
    expect_the_table(plain + end);
    EXPECT_TRUE(mentions(read(plain + end).notes, "log.csv:5: the last row was left out"));
  }
}

TEST_F(LogReader, NamesTheFileLineColumnAndCause) {
  EXPECT_REFUSED(read("t,x,u\n0,,1\n1,,2\n"), "column \"x\" has no value in any row");
  EXPECT_REFUSED(read(plain + "2,\"1,2,3\",0\n"),
                 "log.csv:5: column \"x\" holds \"1,2,3\", which is not a number");
  EXPECT_REFUSED(read(plain + "2,7\n3,1,1\n"), "log.csv:5: the row has 2 fields");
  EXPECT_REFUSED(read(plain + "2,7,1,1\n"), "log.csv:5: the row has 4 fields");
  EXPECT_REFUSED(read(plain + "2,\"7,1\n3,1,1\n"), "log.csv:5: a quote opens here");
  EXPECT_REFUSED(read("t,x,u\n0,oops,3\n1,2,3\n2,2,3\n"), "log.csv:2: column \"x\"");
  EXPECT_REFUSED(read("t,y,u\n0,1,2\n1,1,2\n"), "no column \"x\"; the columns are t, y, u");
  EXPECT_REFUSED(read("t,x,u,x\n0,1,2,3\n1,1,2,3\n"), "could be column 2");
  EXPECT_REFUSED(read("t;x;u\n0;1.234;2\n1;0,5;2\n"), "one decimal mark");
  EXPECT_REFUSED(read("t;x;u\n0;1,234;2\n1;2,500;2\n"), "decimals or thousands");
  EXPECT_REFUSED(read("t,x,u\n0,0,1,5,2,5\n0,5,1,6,2,5\n"), "header has 3 names");
  EXPECT_REFUSED(read("t,0,1,2,3\nx,1,2,3,4\nu,1,2,3,4\n"), "transposed");
  EXPECT_REFUSED(read("t,x,u\n4,1,1\n3,1,1\n2,1,1\n1,1,1\n"), "goes backwards");
  EXPECT_REFUSED(read(""), "is empty");
  EXPECT_REFUSED(read("t,x,u\n"), "no rows");
  EXPECT_REFUSED(read("t,x,u\n0,1,2\n"), "one row");
  EXPECT_REFUSED(read("PK\x03\x04 and so on"), "workbook");
  EXPECT_REFUSED(read(std::string(2 << 20, '1')), "longer than the limit");
  EXPECT_REFUSED(read_logs({folder.path() / "absent.csv"}, columns), "No such file");
}

TEST_F(LogReader, RandomTablesInRandomDialectsReadBackExactly) {
  constexpr const char* kEnds[] = {"\n", "\r\n", "\r"};
  for (int seed = 0; seed < 150; ++seed) {
    Random random(seed);
    const char separator = ",;\t "[random.below(4)];
    const bool comma = separator != ',' && random.below(2) == 0;
    const char* quote = random.below(4) == 0 ? "\"" : "";
    const char* end = kEnds[random.below(3)];
    const Matrix values = std::pow(10, random.uniform(-9, 9)) *
                          random_matrix(seed == 0 ? 9000 : 2 + random.below(400), 2, random);
    std::string text =
        fmt::format("{0}u{1}t{1}x{2}", random.below(2) == 0 ? "# " : "", separator, end);
    for (int k = 0; k < values.rows(); ++k) {
      std::string row = fmt::format("{3}{0}{3}{4}{1}{4}{3}{2}{3}", values(k, 1), k, values(k, 0),
                                    quote, separator);
      if (comma) std::replace(row.begin(), row.end(), '.', ',');
      text += row + end;
    }
    const Episode episode = read(text).episodes.at(0);
    EXPECT_EQ(side_by_side(episode.states, episode.inputs), values) << seed;
  }
}

TEST_F(LogReader, ShortNumbersAreRoundedAsStrtodDoes) {
  Random random(2);
  std::string text = "t,x,u\n";
  Vector expected;
  for (int k = 0; k < 20000; ++k) {
    const double value = random.normal() * std::pow(10, random.below(8) - 3);
    const std::string word = k % 50 == 7 ? fmt::format("{:.2e}", value)
                                         : fmt::format("{:.{}f}", value, random.below(12));
    text += fmt::format("{},{},0.5\n", k, word);
    expected.push_back(std::strtod(word.c_str(), nullptr));
  }
  EXPECT_EQ(column(read(text).episodes.at(0).states, 0), expected);
}

TEST_F(LogReader, WrittenLogsReadBackExactlyAndTextStaysText) {
  Logs logs = simulate(built_in_system("pendulum"), {.episodes = 2});
  logs.episodes[1].label = "=1+1, \"really\"";
  write_logs(logs, folder.path() / "out.csv");
  const Logs again = read_logs({folder.path() / "out.csv"}, logs.columns);
  ASSERT_EQ(again.episodes.size(), 2U);
  EXPECT_EQ(again.episodes[1].time, logs.episodes[1].time);
  EXPECT_EQ(again.episodes[1].states, logs.episodes[1].states);
  EXPECT_EQ(again.episodes[1].references, logs.episodes[1].references);
  EXPECT_TRUE(mentions({folder.read("out.csv")}, "\n\"'=1+1, \"\"really\"\"\",0,"));
}

TEST_F(LogReader, AReferenceGetsItsVelocitiesDerivedAndMustBeWhole) {
  const Model model = fixture("bilinear");
  const auto reference = [&](const char* text) {
    return read_reference(folder.write("r.csv", text), model);
  };
  EXPECT_TRUE(near(reference("k;Theta\n0;0\n1;0,01\n2;1\n"),
                   {{0, 0}, {0.01, 1}, {1, model.training_range()(1, 1)}, {1, 0}}, 1e-12));
  EXPECT_TRUE(near(reference("theta\n0.25\n"), {{0.25, 0}, {0.25, 0}}, 0));
  EXPECT_TRUE(near(reference("theta_dot,theta\n1,2\n"), {{2, 1}}, 0));
  EXPECT_REFUSED(reference("k,u\n0,1\n"), "A reference needs a column for each of theta.");
  EXPECT_REFUSED(reference("k,theta\n0,1\n1,nan\n2,1\n"), "r.csv:3");
  EXPECT_REFUSED(reference("k,theta\n0,1\n1,1\n2"), "r.csv:4");
  EXPECT_REFUSED(reference("k,theta\n0,1\n,\n2,1\n"), "after an empty row");
}

}  // namespace
}  // namespace keedmd::testing
