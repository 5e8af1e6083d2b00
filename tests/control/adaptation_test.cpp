// Adaptation, the monitor, tightened bounds and the shortest turn.
#include <cmath>

#include "control/expected_error.hpp"
#include "control/hand_models.hpp"
#include "control/monitor_warnings.hpp"
#include "formats/model_file.hpp"

namespace keedmd::testing {
namespace {

// A damped mass whose sensors are good to 0.002, and whose actuator may have changed.
struct Rig {
  Matrix system{{0.98, 0.09, 0.005}, {-0.3, 0.85, 0.1}};
  ModelData data = linear_model(system, {.state = {"x", "v"}, .input = {"u"}});
  MpcOptions options{.horizon = 8,
                     .Q = Matrix::diagonal({100, 1}),
                     .R = {{0.01}},
                     .u_min = {-10},
                     .u_max = {10},
                     .adapt = true};
  double gain = 1;
  Vector x{0, 0};
  Random random{1};

  Rig() { data.error_by_step = {{0.003, 0.003}, {0.01, 0.02}}; }

  void step(Mpc& mpc, double target, double glitch = 0) {
    Vector u(1);
    const Vector y{x[0] + 0.002 * random.normal() + glitch, x[1] + 0.002 * random.normal()};
    mpc.step(y, Vector{target, 0}, u);
    x = times(system, Vector{x[0], x[1], gain * u[0]});
  }

  // Follows a square wave, and returns the squared error.
  double move(Mpc& mpc, int steps) {
    double cost = 0;
    for (int k = 0; k < steps; ++k) {
      const double target = k / 25 % 2 == 0 ? 1 : -0.5;
      step(mpc, target);
      cost += std::pow(x[0] - target, 2);
    }
    return cost;
  }
};

std::vector<ModelData> every_kind(const ModelData& linear) {
  ModelData bilinear = linear;
  bilinear.set_lifted_dynamics(Dynamics::bilinear);
  bilinear.transition = side_by_side(linear.transition, Matrix(2, 2));
  ModelData observed = linear;
  observed.observer = 0.5 * Matrix::identity(2);
  return {linear, bilinear, with_map(linear), observed};
}

TEST(Adaptation, FindsAWeakenedInputAndFoldsItIntoEveryKindOfModel) {
  for (const ModelData& data : every_kind(Rig().data)) {
    Rig rig;
    rig.gain = 0.6;
    Mpc mpc(ModelData::wrap(data), rig.options);
    rig.move(mpc, 300);
    EXPECT_NEAR(mpc.correction().gain[0], 0.6, 0.02);
    EXPECT_LT(mpc.monitor().error, 2);

    Folder folder;
    mpc.adapted_model().save(folder.path() / "adapted.json");
    const Model adapted = Model::load(folder.path() / "adapted.json");
    EXPECT_TRUE(near(adapted.simulate(Vector{0.5, 1}, {{4}}).row(0),
                     times(rig.system, Vector{0.5, 1, 0.6 * 4}), 0.01));
    mpc.reset_correction();
    EXPECT_EQ(mpc.correction().gain, Vector{1});
  }
}

TEST(Adaptation, FindsAChangedSpring) {
  for (const ModelData& data : every_kind(Rig().data)) {
    if (!data.observer.empty()) continue;  // There the drift is learned very slowly.
    Rig rig;
    rig.system(1, 0) = -0.45;
    Mpc mpc(ModelData::wrap(data), rig.options);
    rig.move(mpc, 3000);
    EXPECT_NEAR(mpc.adapted_model().simulate(Vector{1, 0}, {{4.5}})(0, 1), 0, 0.02);  // Of 0.15.
  }
}

TEST(Adaptation, CorrectsTheRiccatiTransitionAsItDoesTheModel) {
  Rig rig;
  rig.gain = 0.6;
  rig.data.riccati_transition = rig.data.transition;
  Mpc mpc(ModelData::wrap(rig.data), rig.options);
  rig.move(mpc, 300);
  const Model adapted = parse_model(format_model(mpc.adapted_model()), "adapted.json", {});
  EXPECT_NE(ModelData::of(adapted).transition, rig.data.transition);
  EXPECT_EQ(ModelData::of(adapted).riccati_transition, ModelData::of(adapted).transition);
}

TEST(MonitorTest, ItsWarningAdvisesOnlyWhatIsNotSet) {
  for (const bool offset_free : {false, true}) {
    for (const bool adapt : {false, true}) {
      MonitorWarnings monitor({.offset_free = offset_free, .adapt = adapt});
      const Names warnings = monitor.after_step({.error = 9, .error_lasts = true});
      EXPECT_TRUE(mentions(warnings, "fit again on new logs"));
      EXPECT_NE(mentions(warnings, "offset_free"), offset_free);
      EXPECT_NE(mentions(warnings, "adapt"), adapt);
    }
  }
}

TEST(Adaptation, NeverTurnsAGainsSign) {
  Rig rig;
  rig.gain = -1;
  Mpc mpc(ModelData::wrap(rig.data), rig.options);
  for (int k = 0; k < 200; ++k) {
    rig.step(mpc, 1);
    ASSERT_GT(mpc.correction().gain[0], 0);
  }
}

TEST(Adaptation, LearnsNothingFromAGlitchAndDoesNotWindUpAtRest) {
  Rig rig;
  Mpc mpc(ModelData::wrap(rig.data), rig.options);
  const double at_first = rig.move(mpc, 100);
  for (int k = 0; k < 50000; ++k) rig.step(mpc, -0.5, k % 1000 == 100 ? 1 : 0);
  EXPECT_NEAR(mpc.correction().gain[0], 1, 0.01);
  rig.x = {0, 0};
  mpc.reset();
  EXPECT_NEAR(rig.move(mpc, 100), at_first, 0.01 * at_first);
}

TEST(MonitorTest, FlagsALastingErrorButNoGlitch) {
  Rig rig;
  rig.options.adapt = false;
  Mpc mpc(ModelData::wrap(rig.data), rig.options);
  rig.move(mpc, 200);
  EXPECT_NEAR(mpc.monitor().error, 1, 0.4);
  for (int k = 0; k < 30; ++k) {
    rig.step(mpc, 1, k == 5 ? 0.5 : 0);
    ASSERT_FALSE(mpc.monitor().error_lasts);
  }
  rig.gain = 0.7;
  rig.move(mpc, 20);
  EXPECT_TRUE(mpc.monitor().error_lasts);
  EXPECT_EQ(mpc.status(), Status::ok);
}

TEST(MonitorTest, SaysWhenTheStateIsOutsideTheLogs) {
  const Rig rig;
  Mpc mpc(ModelData::wrap(rig.data), rig.options);
  Vector u(1);
  for (int k = 1; k <= 10; ++k) {
    mpc.step(Vector{0, 3}, {}, u);
    EXPECT_TRUE(mpc.monitor().outside);
    EXPECT_EQ(mpc.monitor().outside_lasts, k == 10);
  }
  mpc.step(Vector{0, 1}, {}, u);
  EXPECT_FALSE(mpc.monitor().outside);
}

TEST(BoundConfidence, BacksOffByTheHeldOutErrorAtEachStep) {
  EXPECT_NEAR(normal_quantile(0.99), 2.3263478740, 1e-9);
  Rig rig;
  rig.options.x_max = {0.5, kInfinity};
  rig.options.x_hard = true;
  rig.options.bound_confidence = 0.99;
  const Plan plan =
      Planner(ModelData::wrap(rig.data), rig.options).plan(Vector{0.49, 0}, Vector{1, 0}).value();
  EXPECT_LE(plan.states(1, 0), 0.5 - 2.326 * 0.003);
  EXPECT_NEAR(plan.states(8, 0), 0.5 - 2.3263 * 0.01, 1e-5);

  rig.options.bound_confidence = 99;
  EXPECT_REFUSED(Mpc(ModelData::wrap(rig.data), rig.options), "bound_confidence is 99");
  rig.options.bound_confidence = 0.9;
  rig.data.error_by_step = {};
  EXPECT_REFUSED(Mpc(ModelData::wrap(rig.data), rig.options), "held-out error");
}

TEST(BoundConfidence, KeepsOutOfTheCornerThatTheLogsLeftEmpty) {
  ModelData data = banded_model();
  data.error_by_step = {{1e-6, 1e-6}};
  const Model model = parse_model(format_model(ModelData::wrap(data)), "", {});

  MpcOptions options{.horizon = 20,
                     .Q = Matrix::identity(2),
                     .R = 1e-6 * Matrix::identity(2),
                     .x_max = {1, kInfinity}};
  const auto reached = [&] {
    Mpc mpc(model, options);
    Vector x(2);
    Vector u(2);
    for (int k = 0; k < 30; ++k) {
      mpc.step(x, Vector{0.8, 0.8}, u);
      x = {0.9 * x[0] + 0.1 * u[0], 0.9 * x[1] + 0.1 * u[1]};
    }
    return x[0] + x[1];
  };
  EXPECT_NEAR(reached(), 1.6, 1e-3);
  options.bound_confidence = 0.99;
  EXPECT_NEAR(reached(), 0.25, 0.02);
  EXPECT_TRUE(mentions(Mpc(model, options).warnings(), "keeps a + "));
  options.x_max = {2, kInfinity};
  EXPECT_NEAR(reached(), 1.6, 1e-3);
}

Model compass() {
  return ModelData::wrap(
      linear_model({{1, 0.1}}, {.state = {"heading"}, .input = {"turn"}, .angle = {"heading"}}));
}

TEST(ShortestTurn, TakesTheNearWayOrSaysThatItDoesNot) {
  for (const bool shortest : {false, true}) {
    Mpc mpc(compass(), {.horizon = 5,
                        .Q = {{1}},
                        .R = {{0.01}},
                        .u_min = {-5},
                        .u_max = {5},
                        .shortest_turn = shortest});
    double heading = 3;
    Vector u(1);
    for (int k = 0; k < 50; ++k) {
      mpc.step(Vector{std::remainder(heading, 2 * std::numbers::pi)}, Vector{-3.05}, u);
      if (k == 0) {
        EXPECT_EQ(mpc.monitor().long_turn, !shortest);
      }
      heading += 0.1 * u[0];
    }
    EXPECT_NEAR(heading, -3.05 + (shortest ? 2 * std::numbers::pi : 0), 1e-6);
  }
}

TEST(ShortestTurn, AReferenceThatWrapsIsUnwrappedButAStepIsNot) {
  Folder folder;
  const Matrix path =
      read_reference(folder.write("a.csv", "heading\n3\n3.1\n-3.0832\n-2.9832\n"), compass());
  EXPECT_TRUE(near(path, {{3}, {3.1}, {3.2}, {3.3}}, 1e-4));
  const Matrix step = read_reference(folder.write("b.csv", "heading\n3\n3\n-3\n-3\n"), compass());
  EXPECT_EQ(step, (Matrix{{3}, {3}, {-3}, {-3}}));
}

}  // namespace
}  // namespace keedmd::testing
