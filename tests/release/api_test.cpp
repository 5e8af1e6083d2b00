// The C++ interface of release 0.1, as a user's program could have spelled it: each struct is
// filled by position, and each function is called with the arguments that it had.
#include <gtest/gtest.h>

#include <filesystem>
#include <fstream>
#include <keedmd/keedmd.hpp>

namespace keedmd {
namespace {

TEST(Release, StructsKeepTheOrderOfTheirFields) {
  const Columns columns{{"s"}, {"p"}, {"v"}, {"u"}, {"r"}, {"a"}, "t", "ms", "e"};
  EXPECT_EQ(columns.state[0] + columns.position[0] + columns.velocity[0] + columns.input[0] +
                columns.reference[0] + columns.angle[0] + columns.time + columns.time_unit +
                columns.episode,
            "spvuratmse");
  const Matrix one{{1}};
  const Matrix two{{2}};
  const Matrix three{{3}};
  const Logs logs{columns, {Episode{{0.5}, one, two, three, "label"}}, {"note"}};
  const Episode& e = logs.episodes[0];
  EXPECT_EQ(std::tie(e.states, e.inputs, e.references), std::tie(one, two, three));
  const Nominal nominal{one, two, three, {4}, {5}};
  EXPECT_EQ(std::tie(nominal.A, nominal.B, nominal.K), std::tie(one, two, three));
  EXPECT_EQ(nominal.u_equilibrium, Vector{5});

  const NetworkOptions n{1, 2, 3, 4, 5, 6, 7};
  EXPECT_EQ(
      std::tuple(n.hidden_layers, n.width, n.steps, n.batch, n.rate, n.penalty, n.jacobian_penalty),
      std::tuple(1, 2, 3, 4, 5, 6, 7));
  const FitOptions f{1,
                     2,
                     Method::automatic,
                     Recipe::standard,
                     Dynamics::bilinear,
                     nominal,
                     3U,
                     4,
                     5,
                     6,
                     7,
                     8,
                     9,
                     10,
                     CustomFeatures{{"own"}, {}},
                     11,
                     {12},
                     n,
                     Regression::elastic_net,
                     13,
                     true,
                     false,
                     true,
                     [](std::string_view, double) {}};
  EXPECT_EQ(std::tuple(f.dt, f.horizon, f.seed, f.threads, f.output_delays, f.input_delays,
                       f.degree, f.max_power, f.polynomial, f.radial, f.budget, f.ridge, f.rollout,
                       f.smooth, f.despike),
            std::tuple(1, 2, 3U, 4, 5, 6, 7, 8, 9, 10, 11, 13, true, false, true));

  const Output o{{1}, {{"x", 2}}, 3, 4, 5, 6, true};
  EXPECT_EQ(std::tuple(o.weight, o.target, o.min, o.max, o.hard), std::tuple(3, 4, 5, 6, true));
  const MpcOptions m{1,     one,   two, {2}, {3},  {4}, {5}, true, 6,  three,
                     false, {{7}}, {8}, {9}, {10}, 11,  {o}, true, 12, 13};
  EXPECT_EQ(std::tie(m.Q, m.R, m.Q_terminal), std::tie(one, two, three));
  EXPECT_EQ(std::tuple(m.horizon, m.u_min[0], m.u_max[0], m.x_min[0], m.x_max[0], m.soft_weight,
                       m.R_rate(0, 0), m.du_min[0], m.du_max[0], m.u_reference[0],
                       m.control_horizon, m.disturbance_gain, m.max_iterations),
            std::tuple(1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13));
  EXPECT_TRUE(m.x_hard && !m.riccati_terminal && m.offset_free);

  const PredictOptions p{1, 2, true, 3};
  EXPECT_EQ(std::tuple(p.horizon, p.stride, p.keep_rollouts, p.relift), std::tuple(1, 2, true, 3));
  const Prediction r{1, 2, {3}, one, {Rollout{4, 5, two}}, {"note"}, {"warning"}};
  EXPECT_EQ(std::tuple(r.horizon, r.windows, r.rollouts[0].start, r.warnings[0]),
            std::tuple(1, 2, 5, "warning"));
  const Summary s{"m",        "r",
                  "d",        1,
                  2,          3,
                  4,          {Score{"held", {5}, 6}},
                  {},         {Eigenfunction{-1, {1}, 7}},
                  {8},        9,
                  {10},       {"note"},
                  {"warning"}};
  EXPECT_EQ(std::tuple(s.description, s.horizon, s.held_out_windows, s.held_out[0].error,
                       s.noise[0], s.warnings[0]),
            std::tuple("d", 2, 4, 6, 10, "warning"));
  const System y{"own", columns, {}, 1, nominal, true, 2, {3}, 4, {5}, {}, m, {6}};
  EXPECT_EQ(std::tuple(y.dt, y.steps, y.start_range[0], y.exploration, y.box[0],
                       y.controller.horizon, y.task_start[0]),
            std::tuple(1, 2, 3, 4, 5, 1, 6));
}

TEST(Release, FunctionsTakeWhatTheyTook) {
  const std::filesystem::path folder =
      std::filesystem::path(::testing::TempDir()) / "keedmd-release";
  std::filesystem::create_directories(folder);
  const System plant = built_in_system(system_names()[1]);
  write_logs(simulate(plant, SimulateOptions{4, 1, {0, 0}}), folder / "log.csv");
  std::ofstream(folder / "fit.toml") << "method = 'dmdc'\nhorizon = 5\n";
  std::ofstream(folder / "nominal.toml") << "u_equilibrium = [0]\n";
  std::ofstream(folder / "mpc.toml") << "horizon = 9\nQ = [300, 10]\nR = [0.1]\n";
  std::ofstream(folder / "reference.csv") << "theta,theta_dot\n0,0\n";

  FitOptions options = read_fit_options(folder / "fit.toml");
  options.nominal = read_nominal(folder / "nominal.toml");
  const auto [fitted, summary] = fit(read_logs({folder / "log.csv"}, plant.columns), options);
  fitted.save(folder / "model.json");
  const Model model = Model::load(folder / "model.json", {});
  EXPECT_EQ(
      std::tuple(model.measured(), model.states(), model.inputs(), model.lifted(), model.warm_up()),
      std::tuple(2, 2, 1, 2, 0));
  EXPECT_EQ(model.state_names(), model.lifted_names());
  EXPECT_EQ(model.summary().method, summary.method);

  const Logs logs = read_logs_for(model, {folder / "log.csv"});
  write_predictions(logs, predict(model, logs, {5, 50, true}), folder / "rollouts.csv");
  write_report(model, logs, folder / "report.html", 5);

  const MpcOptions settings = read_mpc_options(folder / "mpc.toml");
  Mpc mpc(Model::linear(plant.nominal, plant.dt, plant.columns), settings);
  const Matrix reference = read_reference(folder / "reference.csv", model);
  Vector u(1);
  mpc.set_input_bounds(Vector{-2}, Vector{2});
  mpc.set_rate_bounds(Vector{-1}, Vector{1});
  mpc.set_state_bounds(Vector{-5, -5}, Vector{5, 5});
  mpc.reset();
  mpc.set_applied_input(Vector{0.5});
  EXPECT_EQ(mpc.step(Vector{1, 0}, reference.rows_from(3), u, Vector{0}), Status::ok);
  EXPECT_EQ(mpc.step(Vector{1, 0}, {}, u, {}), Status::ok);
  const auto [states, inputs] = mpc.plan();
  EXPECT_NEAR(inputs(0, 0), -1.5, 1e-9);
  EXPECT_STREQ(to_string(mpc.status()), "ok");
  EXPECT_TRUE(mpc.warnings().empty() && mpc.iterations() >= 0);

  const auto [episode, cost, failures] =
      track(plant, plant.reference_from(plant.task_start).value_or(Matrix()), mpc);
  EXPECT_EQ(track(plant, episode.references,
                  [](int, std::span<const double>, std::span<double> v) { v[0] = 0; })
                .failures,
            0);
  EXPECT_TRUE(Planner(model, settings).plan(Vector{0.1, 0}, Vector{0, 0}));
  EXPECT_NEAR(lqr({{0}}, {{1}}, {{4}}, {{1}})(0, 0), -2, 1e-9);
  const auto [constants, code, ram, stack] =
      export_controller(model, settings, folder / "out", ExportOptions{"arm", true});
  EXPECT_GT(constants * code * ram * stack, 0U);
  EXPECT_THROW(built_in_system(version()), Error);
  std::filesystem::remove_all(folder);
}

}  // namespace
}  // namespace keedmd
