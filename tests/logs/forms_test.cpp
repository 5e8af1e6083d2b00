// The forms of text other than a plain table.
#include <cmath>

#include "logs/times.hpp"
#include "support.hpp"

namespace keedmd::testing {
namespace {

class TextForm : public ::testing::Test {
 protected:
  Logs read(const std::string& text) { return read_logs({folder.write("log.txt", text)}, columns); }

  // Row k has the time k / 2, x = k and u = −k.
  static std::string rows(int samples, const std::function<std::string(int)>& row) {
    std::string text;
    for (int k = 0; k < samples; ++k) text += row(k) + '\n';
    return text;
  }

  void expect_ramp(const std::string& text, int samples, double period = 0.5) {
    SCOPED_TRACE(text.substr(0, 400));
    const Logs logs = read(text);
    ASSERT_EQ(logs.episodes.size(), 1U);
    const Episode& episode = logs.episodes[0];
    ASSERT_EQ(episode.states.rows(), samples);
    ASSERT_EQ(count(episode.time), period > 0 ? samples : 0);
    for (int k = 0; k < samples; ++k) {
      EXPECT_NEAR(period > 0 ? episode.time[k] - episode.time[0] : 0, period * k, 1e-9);
      EXPECT_EQ(episode.states(k, 0), k);
      EXPECT_EQ(episode.inputs(k, 0), -k);
    }
  }

  Folder folder;
  Columns columns{.state = {"x"}, .input = {"u"}};
};

TEST(Times, AreReadInEveryUnambiguousSpelling) {
  constexpr double kNoon = 1767614400;  // 2026-01-05 in UTC, as `date +%s` gives it.
  const std::pair<const char*, double> cases[] = {{"2026-01-05T12:00:00,25", kNoon + 0.25},
                                                  {"20260105T130000.5+0100", kNoon + 0.5},
                                                  {"2026/01/05 07:00:00 -05", kNoon},
                                                  {"05.01.2026 12:00:01", kNoon + 1},
                                                  {"05-Jan-2026 12:00:00.5", kNoon + 0.5},
                                                  {"2026-01-05 12:01", kNoon + 60},
                                                  {"2026-01-05 12:00:00 PM", kNoon},
                                                  {"12:00:01.5 AM", 1.5},
                                                  {"1:00:00 pm", 46800},
                                                  {"12:00:00:250", 43200.25},
                                                  {"61:02.5", 3662.5},
                                                  {"-00:00:01.5", -1.5},
                                                  {"1 day, 0:00:01", 86401},
                                                  {"-1 days +23:59:59.5", -0.5},
                                                  {"1.5e-1 sec", 0.15},
                                                  {"2 min", 120},
                                                  {"1/13/2026 12:00 PM", kNoon + 8 * 86400},
                                                  {"250ms", 0.25}};
  for (const auto& [text, seconds] : cases) {
    ASSERT_TRUE(parse_time(text)) << text;
    EXPECT_EQ(parse_time(text)->seconds.since({}), seconds) << text;
  }
  for (const char* text :
       {"01/02/2026 10:00:00", "2026-02-30 10:00:00", "13:00:00 PM", "10:61:00", "3 m"})
    EXPECT_FALSE(parse_time(text)) << text;
}

TEST_F(TextForm, AClockWithoutADatePassesMidnightAndOneWithoutAFractionNeedsAUnit) {
  columns.time = "t";
  expect_ramp("t,x,u\n23:59:59.5,0,0\n00:00:00,1,-1\n00:00:00.5,2,-2\n", 3);
  expect_ramp("t,x,u\n59:59.5,0,0\n00:00,1,-1\n00:00.5,2,-2\n", 3);
  const std::string unclear = "t,x,u\n10:59,0,0\n11:00,1,-1\n11:01,2,-2\n";
  EXPECT_REFUSED(read(unclear), "--time-unit");
  columns.time_unit = "min";
  expect_ramp(unclear, 3, 60);
}

TEST_F(TextForm, ATimesUnitComesFromItsNameOrIsDoubted) {
  const auto log = [&](const char* name, double first, double step) {
    columns.time = name;
    return fmt::format("{},x,u\n", name) +
           rows(30, [&](int k) { return fmt::format("{:.15g},{},{}", first + step * k, k, -k); });
  };
  for (const char* name : {"TimeMS", "time.ms", "timestampMs", "millis", "Time in ms"})
    expect_ramp(log(name, 7, 500), 30);
  for (const double step : {5.0, 20.0, 4000.0})
    EXPECT_TRUE(mentions(read(log("t", 83412, step)).warnings, "--time-unit"));
  EXPECT_TRUE(mentions(read(log("timestamp", 1.5e9, 4000)).warnings, "--time-unit"));
  for (const double day : {46027.4, 739987.4}) {
    expect_ramp(log("t", day, 0.5 / 86400), 30);
    EXPECT_TRUE(mentions(read(log("t", day, 0.5 / 86400)).warnings, "serial date"));
  }
  EXPECT_TRUE(mentions(read(log("t", 46027.5, 1 / 96.0)).warnings, "--time-unit"));
  for (const std::string& plain : {log("t", 0, 10), log("t", 46027.4, 0.02), log("t", 1.7e9, 60)})
    EXPECT_TRUE(read(plain).warnings.empty()) << plain;
}

TEST_F(TextForm, CellsMayHoldBlanksAndAHeaderLineBreaks) {
  columns.time = "t";
  for (const char* separator : {"\t", ";", ","}) {
    expect_ramp(join({"note", "t", "x", "u\n"}, separator) +
                    rows(5,
                         [&](int k) {
                           return fmt::format("step {1} of 5 or 6 {0}{2}{0}{1}{0}{3}", separator, k,
                                              0.5 * k, -k);
                         }),
                5);
  }
  const std::string broken = "\"t\r\n(ms)\";\"x\n[m]\";u\n0;0;0\n500;1;-1\n";
  expect_ramp(broken, 2);
  EXPECT_EQ(read(broken + broken).episodes.size(), 2U);
  EXPECT_REFUSED(read(broken + "1000;oops;1\n"), "log.txt:6:");
}

TEST_F(TextForm, ATableIsNotMistakenForAnotherFormByItsTitles) {
  columns.time = "t";
  expect_ramp("Name,Rig 7\nSampleTime[ms],500\nt,x,u\n0,0,0\n0.5,1,-1\n", 2);
  expect_ramp("gain: 1\ngain: 2\nt x u\n10:00:00 0 0\n10:00:01 1 -1\n", 2, 1);
  columns = {.state = {"2"}, .input = {"4"}};
  expect_ramp("x: 0 u: 0\nx: 1 u: -1\nx: 2 u: -2\n", 3, 0);
}

TEST_F(TextForm, Oscilloscopes) {
  const std::string data =
      rows(4, [](int k) { return fmt::format("{},{},{},", 0.5 * k - 1, k, -k); });
  columns = {.state = {"2"}, .input = {"4"}, .time = "x-axis"};
  expect_ramp("x-axis,2,4,\nsecond,Volt,Volt,\n" + data, 4);
  expect_ramp("x-axis,2,4,\n" + data, 4);
  columns = {.state = {"CH1"}, .input = {"CH2"}, .time = "TIME"};
  expect_ramp("Model,MSO54\nSample Interval,0.5\nRecord Length,4\n\nTIME,CH1,CH2,\n" + data, 4);
  for (const char* time : {"X", ""}) {
    columns.time = time;
    expect_ramp("X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-1e0,5e-1,\n" +
                    rows(4, [](int k) { return fmt::format("{0},{0},{1},", k, -k); }),
                4);
  }
}

TEST_F(TextForm, LabviewInSegmentsAndWithATimeForEachChannel) {
  const auto file = [](char separator, std::string text) {
    text = "LabVIEW Measurement|\nSeparator|Tab\n***End_of_Header***|\n" + text;
    std::replace(text.begin(), text.end(), '|', separator);
    return text;
  };
  const auto segment = [](int first, const char* x0) {
    return fmt::format(
        "\nChannels|2||\nDate|2026/01/05|2026/01/05|\nTime|10:00:0{0},001|10:00:0{0},001|\n"
        "X0|{1}|{1}|\nDelta_X|0,5|0,5|\n***End_of_Header***|||\nX_Value|x|u|Comment\n"
        "|{2}|{3}|first\n|{4}|{5}\n",
        first / 2, x0, first, -first, first + 1, -first - 1);
  };
  expect_ramp(file('\t', segment(0, "0") + segment(2, "1,0E+0")), 4);
  expect_ramp(file('\t', segment(0, "0") + "***Start_Special***\n7|8|9\n***End_Special***\n" +
                             segment(2, "0")),
              4);
  expect_ramp(file(',', "X_Value|x|X_Value|u|Comment\n0|0|0|0\n0.5|1|0.5|-1\n"), 2);
  EXPECT_REFUSED(read(file(',', "X_Value|x|u\n|0|0\n")), "no Delta_X");
}

TEST_F(TextForm, TwincatWithChannelsAtTheirOwnRates) {
  const Logs logs = read(
      "Name;Scope\n\nName;u;Name;x\nSampleTime[ms];1000;SampleTime[ms];500\nUnit;V;Unit;m\n\n"
      "0;0,5;0;0\n1000;1,5;500;1\n;;1000;2\n;;1500;3\n\nEOF\n");
  EXPECT_EQ(logs.episodes.at(0).time, (Vector{0, 0.5, 1, 1.5}));
  EXPECT_EQ(column(logs.episodes[0].states, 0), (Vector{0, 1, 2, 3}));
  EXPECT_EQ(logs.episodes[0].inputs(2, 0), 1.5);
  EXPECT_TRUE(std::isnan(logs.episodes[0].inputs(1, 0)));
}

TEST_F(TextForm, ArdupilotKeepsTheInstancesOfASensorApartAndKnowsDegrees) {
  const std::string log =
      "FMT, 1, 9, IMU, QBf, TimeUS,C,GyrX\nFMT, 2, 9, RCOU, IH, TimeMS,C1\n"
      "UNIT, 0, 100, deg\nFMTU, 0, 1, s#d, F-0\n" +
      rows(4,
           [](int k) {
             return fmt::format("IMU, {0}, 0, 9\nIMU, {0}, 1, {1}\nRCOU, {2}, {3}",
                                2000000 + 500000 * k, k, 2000 + 500 * k, -k);
           }) +
      "IMU, 4000000, 1, 4";
  columns = {.state = {"IMU[1].GyrX"}, .input = {"RCOU.C1"}};
  expect_ramp(log, 4);
  columns.angle = columns.state;
  EXPECT_REFUSED(read(log), "is in degrees");
}

TEST_F(TextForm, TheLongFormInAnyOrderOfColumnsAndRows) {
  columns.time = "when";
  const auto signal = [](const char* name, int sign) {
    return rows(400, [=](int k) { return fmt::format("{};{};good;{}", name, sign * k, 0.5 * k); });
  };
  expect_ramp(
      "TagName;Value;quality;when\n" + signal("other", 3) + signal("x", 1) + signal("u", -1), 400);
  columns.episode = "run";
  const Logs logs = read("run,when,what,y\n" + rows(8, [](int k) {
                           return fmt::format("{0},{1},u,0\n{0},{1},x,{2}", k / 4, k % 4, k);
                         }));
  EXPECT_EQ(column(logs.episodes.at(1).states, 0), (Vector{4, 5, 6, 7}));
}

TEST_F(TextForm, SerialCapturesInManyStyles) {
  const std::string boot = "\xE0\xFF\x01\nets Jun  8 2016 00:22:57\nmode:DIO, clock div:1\nready\n";
  for (const char* line : {"x:{} u:{}", "x = {}, u = {}", "x:{}mm\tu:{} V", "x: {} m u: {} V",
                           "{{\"x\": {}, \"u\": {}}}",
                           "\x1B[0;32mI (20) main: x={};mode=run;u={};\x1B[0m", ">x:{}\n>u:{}"})
    expect_ramp(boot + rows(30, [&](int k) { return fmt::format(fmt::runtime(line), k, -k); }), 30,
                0);
  for (const char* line : {"10:00:{:06.3f} -> x:{} u:{}", "[2026-01-05 10:00:{:06.3f}] x={} u={}",
                           "10:00:{:06.3f} x:{} u:{}", "10:00:{:06.3f} > {},{}"})
    expect_ramp(
        "09:59:59.000 > x,u\n" +
            rows(30, [&](int k) { return fmt::format(fmt::runtime(line), 0.5 * k, k, -k); }),
        30);
}

TEST_F(TextForm, ASerialCapturesBrokenLinesLeaveGaps) {
  for (const char* broken :
       {"x:50.00", "x:50.00 u:-5", "00 u:-50.00", "x:50.x:51.00 u:-51.00", "x:50.00 u:", "x"}) {
    const Logs logs = read(
        rows(100, [&](int k) { return k == 50 ? broken : fmt::format("x:{}.00 u:-{}.00", k, k); }));
    const Episode& episode = logs.episodes.at(0);
    EXPECT_TRUE(std::isnan(episode.states(50, 0)) && std::isnan(episode.inputs(50, 0))) << broken;
    EXPECT_EQ(episode.states(99, 0), 99) << broken;
  }
}

TEST_F(TextForm, AMonitorsJitterIsRemoved) {
  Random random(3);
  expect_ramp(rows(400,
                   [&](int k) {
                     return fmt::format("10:00:{:06.3f} -> x:{} u:{}",
                                        0.02 * k + random.uniform(0, 0.03), k, -k);
                   }),
              400, 0.02);
}

}  // namespace
}  // namespace keedmd::testing
