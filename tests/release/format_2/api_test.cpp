// What the release of format 2 added to the C++ interface, as a user's program could have spelled
// it: each struct is filled by position, and each function is called with the arguments that it
// had.
#include <gtest/gtest.h>

#include <cmath>
#include <filesystem>
#include <fstream>
#include <keedmd/keedmd.hpp>

namespace keedmd {
namespace {

TEST(ReleaseOfFormat2, GrownStructsKeepTheOrderOfTheirFields) {
  const Matrix one{{1}};
  const Columns columns{{}, {}, {}, {}, {}, {}, {}, {}, {}, {"d"}};
  const Logs logs{columns, {Episode{{}, {}, {}, {}, {}, one}}, {}, {"warning"}};
  EXPECT_EQ(std::tuple(columns.disturbance[0], logs.episodes[0].disturbances, logs.warnings[0]),
            std::tuple("d", one, "warning"));

  const MpcOptions m{{}, {}, {}, {}, {}, {}, {}, {}, {}, {},   {},  {},   {},
                     {}, {}, {}, {}, {}, {}, {}, 2,  3,  true, 0.5, false};
  EXPECT_EQ(std::tuple(m.sqp_iterations, m.search_iterations, m.adapt, m.bound_confidence,
                       m.shortest_turn),
            std::tuple(2, 3, true, 0.5, false));
  const FitOptions f{{}, {}, {}, {}, Dynamics::nonlinear,
                     {}, {}, {}, {}, {},
                     {}, {}, {}, {}, {},
                     {}, {}, {}, {}, {},
                     {}, {}, {}, {}, {4, 5},
                     6,  m};
  EXPECT_EQ(std::tuple(f.dead_time[1], f.hidden_states, f.mpc.value_or(MpcOptions{}).adapt),
            std::tuple(5, 6, true));
  const PredictOptions p{{}, {}, {}, {}, true, 7};
  EXPECT_EQ(std::tuple(p.free_run, p.skip), std::tuple(true, 7));
  const Explorer explorer = [](std::uint64_t, std::span<double>) { return Law(); };
  const System y{{}, {}, {}, {}, {}, {}, {}, {}, {}, {}, {}, {}, {}, 8, explorer, one};
  EXPECT_EQ(std::tuple(y.substeps, y.set_points), std::tuple(8, one));
}

TEST(ReleaseOfFormat2, NewStructsKeepTheOrderOfTheirFields) {
  const Matrix one{{1}};
  const Matrix two{{2}};
  const Matrix three{{3}};
  const ReadOptions read{true, {{"ours", "theirs"}}};
  EXPECT_EQ(std::tuple(read.join, read.rename.at("ours")), std::tuple(true, "theirs"));
  const ColumnList list{{ColumnSummary{"n", "u", 1, 2, 3, 4}}, "t", {"note"}, {"warning"}};
  const ColumnSummary& c = list.columns[0];
  EXPECT_EQ(std::tuple(c.name, c.unit, c.samples, c.rate, c.least, c.most, list.warnings[0]),
            std::tuple("n", "u", 1, 2, 3, 4, "warning"));
  const Correction k{{1}, {2}, three};
  EXPECT_EQ(std::tuple(k.gain[0], k.bias[0], k.drift), std::tuple(1, 2, three));
  const Monitor w{1, true, false, true, false};
  EXPECT_TRUE(w.error_lasts && !w.outside && w.outside_lasts && !w.long_turn);

  const RehearseOptions o{Schedule{one, two, three}, {4}, 5U, [](std::string_view, double) {}};
  EXPECT_EQ(std::tuple(o.schedule.reference, o.schedule.input_reference, o.schedule.forecast,
                       o.start[0], o.seed),
            std::tuple(one, two, three, 4, 5U));
  const StandInRun s{"m", 1, 2, 3, {4}, 5, 6, 7, 8, 9, 10, one, two, three};
  EXPECT_EQ(std::tuple(s.held_out_error, s.cost, s.own_cost, s.tracking_error[0], s.bound_excess,
                       s.saturated, s.chatter, s.own_chatter, s.outside, s.failed_steps),
            std::tuple(1, 2, 3, 4, 5, 6, 7, 8, 9, 10));
  EXPECT_EQ(std::tie(s.states, s.inputs, s.own_states), std::tie(one, two, three));
  const Rehearsal r{Verdict::poor, {"reason"}, {s}, one, 2, 3, 4};
  EXPECT_EQ(std::tuple(r.reference, r.disagreement, r.mean_step_seconds, r.longest_step_seconds),
            std::tuple(one, 2, 3, 4));
  EXPECT_EQ(std::string(to_string(Verdict::good)) + to_string(Verdict::unknown), "goodunknown");
}

TEST(ReleaseOfFormat2, FunctionsTakeWhatTheyTook) {
  const std::filesystem::path folder =
      std::filesystem::path(::testing::TempDir()) / "keedmd-release-of-format-2";
  std::filesystem::create_directories(folder);
  const Model model = Model::load(KEEDMD_FIXTURES "/v2/heater.json");
  EXPECT_EQ(std::tuple(model.disturbances(), model.dynamics(), model.dead_time()),
            std::tuple(1, Dynamics::nonlinear, std::vector{6, 0}));

  std::ofstream(folder / "reference.csv") << "outlet,power,flow\n1,1,1\n1.1,1,1.2\n";
  const MpcOptions options{.horizon = 8, .Q = {{100}}, .R = {{1}}, .adapt = true};
  const Schedule schedule = read_schedule(folder / "reference.csv", model, options);
  Mpc mpc(model, options);
  Vector u(1);
  mpc.set_initial_input(Vector{1});
  EXPECT_EQ(mpc.step(Vector{1, 1}, schedule.reference.values(), u,
                     schedule.input_reference.values(), schedule.forecast.values()),
            Status::ok);
  EXPECT_FALSE(mpc.monitor().outside);
  mpc.reset_correction();
  EXPECT_EQ(mpc.correction().gain, Vector{1});
  EXPECT_EQ(mpc.adapted_model().dead_time(), model.dead_time());
  EXPECT_NE(mpc_template(model).find("Q = "), std::string::npos);

  // A rehearsal of a first-order lag, whose stand-ins are quick to fit.
  Episode run{.states = Matrix(200, 1), .inputs = Matrix(200, 1)};
  for (int k = 0; k + 1 < run.states.rows(); ++k) {
    run.inputs(k, 0) = std::sin(0.2 * k) + std::sin(1.3 * k * k);
    run.states(k + 1, 0) = 0.8 * run.states(k, 0) + 0.2 * run.inputs(k, 0);
  }
  write_logs({{.state = {"T"}, .input = {"u"}}, {run}}, folder / "log.csv");
  EXPECT_FALSE(list_columns(folder / "log.csv", "", "").columns.empty());
  const ReadOptions renaming{false, {{"y", "T"}}};
  const Logs logs = read_logs({folder / "log.csv"}, {.state = {"y"}, .input = {"u"}}, renaming);
  const Model lag = fit(logs, {.dt = 1, .method = Method::dmdc, .mpc = options}).model;
  const Rehearsal rehearsal =
      rehearse(lag, read_logs_for(lag, {folder / "log.csv"}, renaming), options, {});
  EXPECT_FALSE(rehearsal.stand_ins.empty());
  write_rehearsal(lag, rehearsal, folder / "run.csv");
  write_rehearsal_report(lag, logs, rehearsal, folder / "report.html", 5);
  EXPECT_GT(std::filesystem::file_size(folder / "report.html"), 0U);
  std::filesystem::remove_all(folder);
}

}  // namespace
}  // namespace keedmd
