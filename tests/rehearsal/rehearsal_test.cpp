// A rehearsal's forecast beside what the true plant does.
#include "control/closed_loop.hpp"
#include "map_logs.hpp"
#include "support.hpp"

namespace keedmd::testing {
namespace {

MpcOptions swinging_up() {
  return {.horizon = 60,
          .Q = Matrix::diagonal({10, 0.1}),
          .R = {{0.05}},
          .u_min = {-5},
          .u_max = {5},
          .u_reference = {0}};
}

double true_swing_up_cost(const Model& model) {
  const Plant plant{[](Values state, Values u) {
                      Vector x(state.begin(), state.end());
                      pendulum_map().step(x, u);
                      return x;
                    },
                    2,
                    1,
                    {0}};
  Mpc mpc(model, swinging_up());
  return run_closed_loop(plant, mpc, {{2.6, 0}, 120, Matrix(1, 2)}, swinging_up()).cost;
}

TEST(Rehearse, TellsTheControllerThatSwingsUpFromTheOneThatDoesNot) {
  const Logs logs = map_logs(pendulum_map(), {.episodes = 12, .steps = 150});
  const RehearseOptions task{{.reference = Matrix(120, 2)}, {2.6, 0}};
  FitOptions options = quickly({.method = Method::automatic, .mpc = swinging_up()});
  options.horizon = 0;
  const Model good = fit(logs, options).model;
  EXPECT_EQ(good.summary().horizon, 60);
  const Rehearsal passed = rehearse(good, logs, swinging_up(), task);
  EXPECT_EQ(passed.verdict, Verdict::good) << join(passed.reasons);
  ASSERT_EQ(passed.stand_ins.size(), 3U);
  EXPECT_NEAR(passed.stand_ins[1].cost / true_swing_up_cost(good), 1, 0.02);

  const Model linear = fit(logs, {.horizon = 60, .method = Method::dmdc}).model;
  const Rehearsal failed = rehearse(linear, logs, swinging_up(), task);
  EXPECT_EQ(failed.verdict, Verdict::poor);
  EXPECT_TRUE(mentions(failed.reasons, "--method auto"));
  EXPECT_GT(true_swing_up_cost(linear), 1.4 * true_swing_up_cost(good));

  MpcOptions weak = swinging_up();
  weak.horizon = 3;
  weak.R = {{100}};
  EXPECT_TRUE(mentions(rehearse(good, logs, weak, task).reasons, "Even with an exact model"));
}

TEST(MpcTemplate, KeepsANarrowRangeFarFromZero) {
  Logs logs = map_logs(lag_map(0), {.episodes = 2, .steps = 200});
  for (Episode& episode : logs.episodes) {
    for (double& u : episode.inputs.values()) u = 5000.5 + 0.25 * u;
  }
  const Model model = fit(logs, {.horizon = 10, .method = Method::dmdc}).model;
  Folder folder;
  const MpcOptions mpc = read_mpc_options(folder.write("mpc.toml", mpc_template(model)));
  EXPECT_NEAR(mpc.u_min.at(0), 5000.25, 0.02);
  EXPECT_NEAR(mpc.u_max.at(0), 5000.75, 0.02);
}

TEST(Rehearse, TheTemplateIsGoodOnAProcessAndAModelWithoutItsDeadTimeIsNot) {
  const Logs logs = map_logs(lag_map(12), {.episodes = 5, .steps = 300, .noise = 0.005});
  const Model model = fit(logs, quickly({.horizon = 20, .method = Method::automatic})).model;
  Folder folder;
  const MpcOptions mpc = read_mpc_options(folder.write("mpc.toml", mpc_template(model)));
  EXPECT_NEAR(mpc.u_max.at(0), 1, 0.05);
  const Rehearsal rehearsal = rehearse(model, logs, mpc);
  EXPECT_EQ(rehearsal.verdict, Verdict::good) << join(rehearsal.reasons);
  EXPECT_GT(max_abs(centred(rehearsal.reference)), 0.1);
  const Matrix& states = rehearsal.stand_ins[0].states;
  EXPECT_NEAR(states(states.rows() - 1, 0), rehearsal.reference(states.rows() - 1, 0), 0.03);

  const Model hasty = fit(logs, {.horizon = 20, .method = Method::dmdc}).model;
  EXPECT_EQ(rehearse(hasty, logs, mpc).verdict, Verdict::poor);
}

TEST(Rehearse, IsUnknownWhenTheLogsExplainNothing) {
  Logs logs = map_logs(lag_map(0), {});
  const Logs other = map_logs(lag_map(0), {.seed = 5});
  for (int e = 0; e < count(logs.episodes); ++e) logs.episodes[e].inputs = other.episodes[e].inputs;
  const Model model = fit(logs, {.horizon = 20, .method = Method::dmdc}).model;
  const MpcOptions mpc{.Q = {{1}}, .R = {{1}}};
  const Rehearsal rehearsal = rehearse(model, logs, mpc);
  EXPECT_EQ(rehearsal.verdict, Verdict::unknown);
  EXPECT_TRUE(mentions(rehearsal.reasons, "Log every signal"));

  EXPECT_REFUSED(rehearse(model, logs, mpc, {.start = {1, 2}}), "the start is 1 x 2");
  EXPECT_REFUSED(rehearse(model, logs, mpc, {{.reference = {{kNaN}}}}), "the reference");
  EXPECT_REFUSED(rehearse(model, map_logs(pendulum_map(), {}), mpc), "measured columns");
}

}  // namespace
}  // namespace keedmd::testing
