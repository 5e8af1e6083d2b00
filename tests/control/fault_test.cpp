// A step always returns a finite input within its bounds, and a truthful status.
#include <cmath>

#include "allocations.hpp"
#include "support.hpp"

namespace keedmd::testing {
namespace {

class Faults : public ::testing::Test {
 protected:
  // What a controller with no past would do.
  [[nodiscard]] Vector afresh(const Vector& x, const Vector& reference = {}) const {
    Vector input(1);
    EXPECT_EQ(Mpc(model, options).step(x, reference, input), Status::ok);
    return input;
  }

  Model model = Model::linear({{{0, 1}, {3, 0}}, {{0}, {1}}, {{-8, -4}}, {0, 0}, {0.25}}, 0.05);
  MpcOptions options{
      .horizon = 6, .Q = Matrix::diagonal({400, 1}), .R = {{1}}, .u_min = {-3}, .u_max = {3}};
  Vector u{0};
};

TEST_F(Faults, ABadMeasurementGetsTheRestOfThePlanAndThenTheTrim) {
  for (const Vector& bad :
       {Vector{std::nan(""), 0}, {0, kInfinity}, {1e300, 0}, {1}, {1, 2, 3}, {}}) {
    Mpc mpc(model, options);
    ASSERT_EQ(mpc.step(Vector{0.4, 0}, {}, u), Status::ok);
    const Plan plan = mpc.plan();
    for (int k = 1; k < 10; ++k) {
      EXPECT_EQ(mpc.step(bad, {}, u), Status::bad_measurement);
      EXPECT_NEAR(u[0], k < 6 ? plan.inputs(k, 0) : 0.25, 1e-12);
      EXPECT_TRUE(mpc.plan().inputs.empty());
    }
    EXPECT_EQ(mpc.step(Vector{-0.3, 0.1}, {}, u), Status::ok);
    EXPECT_TRUE(near(u, afresh({-0.3, 0.1}), 1e-10));
  }
}

TEST_F(Faults, ABadReferenceIsReported) {
  Mpc mpc(model, options);
  for (const Vector& bad : {Vector{std::nan(""), 0}, {0, 0, 1e300, 0}, {1, 2, 3}}) {
    EXPECT_EQ(mpc.step(Vector{0.1, 0}, bad, u), Status::bad_reference);
    EXPECT_NEAR(u[0], 0.25 - 0.8, 1e-12);
  }
  EXPECT_EQ(mpc.step(Vector{0.1, 0}, {}, u, Vector{kInfinity}), Status::bad_reference);
  EXPECT_EQ(mpc.step(Vector{0.1, 0}, {}, u), Status::ok);
  EXPECT_TRUE(near(u, afresh({0.1, 0}), 1e-10));
}

TEST_F(Faults, ContradictoryHardBoundsGetThePlanAndThenTheClippedNominalLaw) {
  options.x_max = {1, kInfinity};
  options.x_hard = true;
  Mpc mpc(model, options);
  ASSERT_EQ(mpc.step(Vector{0.2, 0}, {}, u), Status::ok);
  const Plan plan = mpc.plan();
  for (int k = 1; k < 8; ++k) {
    EXPECT_EQ(mpc.step(Vector{2, 0}, {}, u), Status::infeasible);
    EXPECT_NEAR(u[0], k < 6 ? plan.inputs(k, 0) : -3, 1e-12);
  }
  EXPECT_EQ(mpc.step(Vector{2, 0}, Vector{1.9, 0}, u), Status::infeasible);
  EXPECT_NEAR(u[0], 0.25 - 0.8, 1e-12);
  EXPECT_EQ(mpc.step(Vector{0.5, 0}, {}, u), Status::ok);
  EXPECT_TRUE(near(u, afresh({0.5, 0}), 1e-10));

  options.x_hard = false;
  EXPECT_TRUE(near(afresh({2, 0}), Vector{-3}, 0));
}

TEST_F(Faults, ABoundThatNoInputCanMoveIsInfeasibleOnlyIfHard) {
  model = Model::linear({.A = Matrix::diagonal({-1, 0}), .B = {{1}, {0}}}, 0.05);
  const Vector unbounded = afresh({0.05, 2});
  options.x_max = {kInfinity, 1};
  EXPECT_TRUE(near(afresh({0.05, 2}), unbounded, 1e-10));
  options.x_hard = true;
  EXPECT_EQ(Mpc(model, options).step(Vector{0.05, 2}, {}, u), Status::infeasible);
}

TEST_F(Faults, TheIterationLimitIsReported) {
  const Vector easy = afresh({0.01, 0});
  options.max_iterations = 2;
  Mpc mpc(model, options);
  EXPECT_EQ(mpc.step(Vector{5, 0}, {}, u), Status::iteration_limit);
  EXPECT_EQ(mpc.iterations(), 2);
  EXPECT_EQ(mpc.status(), Status::iteration_limit);
  EXPECT_EQ(u[0], -3);
  EXPECT_EQ(mpc.step(Vector{0.01, 0}, {}, u), Status::ok);
  EXPECT_TRUE(near(u, easy, 1e-10));
}

TEST_F(Faults, ASolveThatRunsOutOfIterationsGoesOnInTheNextStep) {
  const Vector expected = afresh({5, 0});
  options.max_iterations = 2;
  Mpc mpc(model, options);
  int steps = 0;
  while (mpc.step(Vector{5, 0}, {}, u) != Status::ok) ASSERT_LT(++steps, 10);
  EXPECT_TRUE(near(u, expected, 1e-10));
}

TEST_F(Faults, OneGlitchDoesNotPoisonTheDisturbanceEstimate) {
  model = fixture("dmdc");
  options = {.horizon = 40,
             .Q = Matrix::diagonal({100, 1}),
             .R = {{0.1}},
             .u_min = {-5},
             .u_max = {5},
             .offset_free = true};
  Mpc mpc(model, options);
  Matrix x(1, 2);
  for (int k = 0; k < 500; ++k) {
    mpc.step((k == 50 ? Matrix{{1000, 0}} : x).values(), {}, u, Vector{k == 200 ? 1e30 : 0});
    x = model.simulate(x.values(), as_row(u));
    ASSERT_LT(std::abs(x(0, 0)), 0.05) << k;
  }
}

TEST_F(Faults, NoWarmStartGoesStaleWhenTheReferenceOrTheBoundsChange) {
  Mpc mpc(model, options);
  Random random(3);
  for (int k = 0; k < 300; ++k) {
    options.u_max = {k % 7 == 0 ? kInfinity : random.uniform(0.5, 4)};
    mpc.set_input_bounds(options.u_min, options.u_max);
    if (k >= 100) {
      options.x_min = {-kInfinity, -random.uniform(0.1, 1)};
      mpc.set_state_bounds(options.x_min, Vector(2, kInfinity));
    }
    const Vector x{random.normal(), 0};
    const Vector reference{random.normal(), 0};
    ASSERT_EQ(mpc.step(x, reference, u), Status::ok);
    EXPECT_TRUE(near(u, afresh(x, reference), 1e-7));
  }
  EXPECT_REFUSED(mpc.set_input_bounds(Vector{1}, Vector{0}), "leaves no value");
}

TEST_F(Faults, ALongPlanRecoversFromAGlitchAtOnce) {
  model = fixture("bilinear");
  options = {
      .horizon = 200, .Q = Matrix::diagonal({300, 10}), .R = {{0}}, .u_min = {-9}, .u_max = {9}};
  Mpc mpc(model, options);
  int failures = 0;
  for (int k = 0; k < 40; ++k)
    failures += mpc.step(Vector{k == 5 ? 3.1 : 0.1}, {}, u) == Status::ok ? 0 : 1;
  EXPECT_LE(failures, 3);  // The derived velocity carries the glitch for two steps.
}

TEST_F(Faults, NewBoundsMayMoveARunningControllerToTheOtherPath) {
  options.horizon = 90;  // Condensed with a row in each stage, but not with three.
  Mpc mpc(model, options);
  ASSERT_EQ(mpc.step(Vector{0.3, 0}, {}, u), Status::ok);
  const Plan plan = mpc.plan();
  options.x_min = {-1, -0.2};
  mpc.set_state_bounds(options.x_min, Vector(2, kInfinity));
  EXPECT_EQ(mpc.step({}, {}, u), Status::bad_measurement);
  EXPECT_NEAR(u[0], plan.inputs(1, 0), 1e-12);
  ASSERT_EQ(mpc.step(Vector{0.3, -0.19}, {}, u), Status::ok);
  EXPECT_TRUE(near(u, afresh({0.3, -0.19}), 1e-7));
}

TEST_F(Faults, TheInputBoundsOutrankTheRateBounds) {
  options.du_min = {-0.1};
  options.du_max = {0.1};
  Mpc mpc(model, options);
  mpc.set_applied_input(Vector{2});
  ASSERT_EQ(mpc.step(Vector{1, 0}, {}, u), Status::ok);
  EXPECT_NEAR(u[0], 1.9, 1e-12);
  mpc.set_input_bounds(Vector{-1}, Vector{1});
  EXPECT_EQ(mpc.step(Vector{1, 0}, {}, u), Status::infeasible);
  EXPECT_EQ(u[0], 1);
}

// On a steady ramp, filling a gap along a straight line restores the past exactly.
TEST_F(Faults, ADerivedVelocityIsRightAfterMissedMeasurements) {
  model = fixture("bilinear");
  const auto state_after = [&](bool with_gap) {
    Mpc mpc(model, options);
    for (int k = 0; k <= 8; ++k) {
      mpc.step(Vector{with_gap && k >= 5 && k < 8 ? std::nan("") : 0.01 * k}, {}, u);
    }
    return row_range(mpc.plan().states, 0, 1);
  };
  EXPECT_TRUE(near(state_after(true), {{0.08, 0.01 / model.dt()}}, 1e-12));
  EXPECT_TRUE(near(state_after(true), state_after(false), 1e-12));
}

TEST_F(Faults, WildMeasurementsNeverGiveAWildInput) {
  Random random(9);
  options.x_min = {-1, -2};
  options.x_max = {1, 2};
  options.du_max = {1};
  options.offset_free = true;
  for (const std::string& name : fixture_names()) {
    model = fixture(name);
    Mpc mpc(model, options);
    Vector y(model.measured());
    const long before = allocations();
    for (int k = 0; k < 2000; ++k) {
      for (double& value : y)
        value = random.normal() * std::pow(10, random.uniform(-3, k % 3 == 0 ? 320 : 5));
      mpc.step(y, {}, u);
      ASSERT_TRUE(u[0] >= -3 && u[0] <= 3);
    }
    EXPECT_EQ(allocations(), before) << name;
  }
}

TEST_F(Faults, AMillionStepsAllocateNothingAndDoNotDrift) {
  model = fixture("keedmd");
  options = {
      .horizon = 12, .Q = Matrix::diagonal({3000, 10}), .R = {{1}}, .u_min = {-6}, .u_max = {6}};
  Mpc mpc(model, options);
  Vector x(2);
  long failures = 0;
  long iterations = 0;
  const long before = allocations();
  for (int k = 0; k < 1000000; ++k) {
    x[0] = 0.5 * std::sin(0.05 * k);
    x[1] = std::cos(0.031 * k);
    failures += mpc.step(x, {}, u) == Status::ok ? 0 : 1;
    iterations += mpc.iterations();
  }
  EXPECT_EQ(allocations(), before);
  EXPECT_EQ(failures, 0);
  EXPECT_GT(iterations, 1050000);  // The working set did keep changing.
  Mpc fresh(model, options);
  EXPECT_GT(allocations(), before);  // And the counter does count.
  fresh.step(x, {}, u);
  EXPECT_TRUE(near(mpc.plan().inputs, fresh.plan().inputs, 1e-10));
}

}  // namespace
}  // namespace keedmd::testing
