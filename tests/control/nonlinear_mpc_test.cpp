// The controller of a nonlinear model.
#include <cmath>

#include "allocations.hpp"
#include "control/closed_loop.hpp"
#include "control/hand_models.hpp"
#include "model/reach.hpp"
#include "model/stepper.hpp"

namespace keedmd::testing {
namespace {

// Each bit of `choice` turns one option on.
MpcOptions options_for(int choice, Random& random) {
  const Matrix root = random_matrix(3, 3, random);
  MpcOptions o{.horizon = 11,
               .Q = transposed_times(root, root),
               .R = {{0.3, 0.1}, {0.1, 0.2}},
               .u_min = {-1, -0.5},
               .u_max = {0.7, 0.6}};
  if ((choice & 1) != 0) o.R_rate = {{0.5, -0.1}, {-0.1, 0.3}};
  if ((choice & 2) != 0) o.control_horizon = 4;
  if ((choice & 4) != 0) o.x_max = {0.3, kInfinity, 0.5};
  if ((choice & 8) != 0) o.du_min = {-0.2, -0.3};
  if ((choice & 16) != 0) o.Q_terminal = 3 * Matrix::identity(3);
  if ((choice & 32) != 0)
    o.outputs = {{.row = {1, -1, 0}, .weight = 2, .target = 0.2, .min = -0.4}};
  o.offset_free = (choice & 64) != 0;
  o.soft_weight = 100;
  return o;
}

// The two share no solver: one is condensed, and the other takes the stagewise path.
TEST(NonlinearMpc, ControlsALinearMapAsTheLinearControllerDoes) {
  for (int seed = 0; seed < 60; ++seed) {
    SCOPED_TRACE(seed);
    Random random(seed);
    Matrix system = 0.25 * random_matrix(3, 6, random);
    for (int i = 0; i < 3; ++i) system(i, i) += 0.6;
    ModelData data =
        linear_model(system, {.state = {"a", "b", "c"}, .input = {"u", "v"}, .disturbance = {"d"}});
    if (seed % 2 == 1) data.dead_time = {random.below(5), random.below(5), random.below(8)};
    const MpcOptions options = options_for(random.below(128), random);
    Mpc linear(ModelData::wrap(data), options);
    Mpc nonlinear(ModelData::wrap(with_map(data)), options);
    const Matrix reference = random_matrix(20, 3, random);
    const Matrix inputs = 0.2 * random_matrix(20, 2, random);
    const Matrix forecast = random_matrix(20, 1, random);
    Vector u(2);
    Vector v(2);
    for (int k = 0; k < 8; ++k) {
      const Matrix y = 0.4 * random_matrix(1, 4, random);
      const auto step = [&](Mpc& mpc, Vector& input) {
        return mpc.step(y.values(), reference.rows_from(k), input, inputs.rows_from(k),
                        forecast.rows_from(k));
      };
      ASSERT_EQ(step(linear, u), Status::ok);
      ASSERT_EQ(step(nonlinear, v), Status::ok);
      ASSERT_TRUE(near(linear.plan().inputs, nonlinear.plan().inputs, 1e-7));
      ASSERT_TRUE(near(linear.plan().states, nonlinear.plan().states, 1e-7));
    }
  }
}

// Two states and an input, with an angle, five units and products, and a lifting with x0 · x1.
ModelData curved_model() {
  Random random(3);
  NonlinearMap map;
  map.angles = {0};
  map.unit_weights = 0.5 * random_matrix(6, 5, random);
  map.factors = {4, 6, 9, 6, 14, 8};
  std::vector<std::map<int, double>> terms(2);
  for (auto& row : terms) {
    for (int entry = 4; entry < 17; ++entry) row[entry] = 0.02 * random.normal();
  }
  ModelData model = with_map(linear_model({{0.95, 0.1, 0}, {-0.1, 0.9, 0.2}},
                                          {.state = {"a", "b"}, .input = {"u"}, .angle = {"a"}}),
                             map, terms);
  model.lifting.products = {{.a = 0, .b = 1}};
  model.lifting.feature_names = {"a*b"};
  model.transition = Matrix(3, 4);
  return model;
}

TEST(NonlinearMpc, APlanIsOptimalForADirectSimulationWithANonlinearOutput) {
  const ModelData data = curved_model();
  const MpcOptions options{.horizon = 13,
                           .Q = Matrix::diagonal({5, 1}),
                           .R = {{0.2}},
                           .u_min = {-0.8},
                           .u_max = {0.8},
                           .outputs = {{.terms = {{"a*b", 1}}, .weight = 3, .target = -0.1}}};
  const Vector start{1.2, 0.3};
  const Plan plan = Planner(ModelData::wrap(data), options).plan(start).value();
  Stepper stepper(data);
  Vector x;
  const auto cost = [&](int nudged, double by) {
    double sum = 0;
    x = start;
    for (int k = 0; k < options.horizon; ++k) {
      const double u = plan.inputs(k, 0) + (k == nudged ? by : 0);
      stepper.advance(x, {&u, 1});
      sum += 5 * x[0] * x[0] + x[1] * x[1] + 0.2 * u * u + 3 * std::pow(x[0] * x[1] + 0.1, 2);
    }
    return sum;
  };
  int saturated = 0;
  for (int k = 0; k < options.horizon; ++k) {
    const double slope = (cost(k, 1e-5) - cost(k, -1e-5)) / 2e-5;
    if (std::abs(plan.inputs(k, 0)) < 0.8 - 1e-9) {
      EXPECT_NEAR(slope, 0, 1e-5) << k;
    } else {
      EXPECT_LT(slope * plan.inputs(k, 0), 0) << k;
      ++saturated;
    }
  }
  EXPECT_GT(saturated, 0);
  cost(0, 0);
  EXPECT_TRUE(near(plan.states.row(options.horizon), x, 1e-6));
}

Trajectory swing(const MpcOptions& options, const Scenario& scenario) {
  Mpc mpc(ModelData::wrap(pendulum_model()), options);
  return run_closed_loop({pendulum_step, 2, 1, {0}}, mpc, scenario, options);
}

TEST(NonlinearMpc, OneIterationAStepSwingsAPendulumUpAsWellAsMany) {
  for (const double angle : {3.0, -2.6}) {
    const Scenario scenario{{angle, 0}, 140, Matrix(1, 2)};
    MpcOptions options = swing_up_options();
    const Trajectory run = swing(options, scenario);
    EXPECT_EQ(run.failures, 0);
    EXPECT_NEAR(run.states(140, 0), 0, 1e-3);
    options.sqp_iterations = 10;
    EXPECT_LT(run.cost, 1.02 * swing(options, scenario).cost);
  }
}

TEST(NonlinearMpc, TheBoundedSearchSwingsUpAsWellAsAWholeOneAndRunsOnlyOnNeed) {
  MpcOptions whole = swing_up_options();
  whole.search_iterations = 1000;
  Random random(0);
  double mean = 0;
  constexpr int kStarts = 12;
  for (int start = 0; start < kStarts; ++start) {
    const Scenario scenario{
        {random.uniform(-3.14, 3.14), random.uniform(-2, 2)}, 140, Matrix(1, 2)};
    const Trajectory run = swing(swing_up_options(), scenario);
    EXPECT_NEAR(run.states(140, 0), 0, 1e-2) << start;
    mean += run.cost / swing(whole, scenario).cost / kStarts;
  }
  EXPECT_LT(mean, 1.04);
  const auto first_iterations = [](const MpcOptions& options, double angle) {
    Mpc mpc(ModelData::wrap(pendulum_model()), options);
    Vector u(1);
    EXPECT_EQ(mpc.step(Vector{angle, 0}, {}, u), Status::ok);
    return mpc.iterations();
  };
  EXPECT_LT(5 * first_iterations(swing_up_options(), 3), first_iterations(whole, 3));
  EXPECT_LE(first_iterations(swing_up_options(), 0.2), 4);
}

// Whatever `prepare` was told, and whatever happens between it and the step.
TEST(NonlinearMpc, PreparingChangesNoAnswerAndSavesIterations) {
  int saved = 0;
  for (int seed = 0; seed < 24; ++seed) {
    SCOPED_TRACE(seed);
    Random random(seed);
    ModelData data = curved_model();
    if (seed % 2 == 1) data.dead_time = {2};
    MpcOptions options{.horizon = 15,
                       .Q = Matrix::diagonal({5, 1}),
                       .R = {{0.2}},
                       .u_min = {-0.5},
                       .u_max = {0.5}};
    if (random.below(2) == 0) options.du_max = {0.2};
    if (random.below(2) == 0) options.outputs = {{.terms = {{"a*b", 1}}, .weight = 1}};
    options.offset_free = random.below(2) == 0;
    options.adapt = random.below(2) == 0;
    Mpc plain(ModelData::wrap(data), options);
    Mpc prepared(ModelData::wrap(data), options);
    Matrix reference = 0.1 * random_matrix(60, 2, random);
    for (int k = 30; k < reference.rows(); ++k) reference(k, 0) += 1;
    Stepper plant(data);
    Vector x{1.2, 0.3};
    Vector u(1);
    Vector v(1);
    for (int k = 0; k < 40; ++k) {
      const Plan before = prepared.plan();
      const auto allocated = allocations();
      int told = 0;
      for (int calls = random.below(3); calls > 0; --calls) {
        told = random.below(4);
        prepared.prepare(told == 0 ? Values() : reference.rows_from(told == 1 ? 0 : k));
      }
      ASSERT_EQ(allocations(), allocated);
      ASSERT_TRUE(near(prepared.plan().states, before.states, 0));
      for (Mpc* mpc : {&plain, &prepared}) {
        if (k % 9 == 5) mpc->set_applied_input(Vector{0.9 * u[0]});
        if (k == 20) mpc->set_input_bounds(Vector{-0.7}, Vector{0.6});
      }
      const Vector y = k == 12 ? Vector() : x;
      ASSERT_EQ(plain.step(y, reference.rows_from(k), u),
                prepared.step(y, reference.rows_from(k), v));
      ASSERT_NEAR(u[0], v[0], 1e-6) << k;
      if (told > 1) saved += plain.iterations() - prepared.iterations();
      plant.advance(x, Vector{0.8 * u[0]});
    }
  }
  EXPECT_GT(saved, 0);
}

TEST(NonlinearMpc, ItsSparseJacobianIsTheDenseOne) {
  for (const ModelData& data : {curved_model(), pendulum_model()}) {
    runtime::NonlinearMap<double> map = data.nonlinear.view();
    const runtime::Lifting<double> lifting = data.lifting.view();
    const std::vector<int> reach = find_reach(map);
    map.reach = reach.data();
    Vector memory(runtime::NonlinearStep<double>::memory_size(map, lifting), kNaN);
    runtime::NonlinearStep<double> step(map, lifting, memory.data());
    const auto next = [&](int nudged, double by) {
      Vector w{0.4, -0.7, 0.2};
      w[nudged] += by;
      Matrix s(2, 1);
      step.advance(w.data(), &w[2], s.data());
      return s;
    };
    Matrix expected(2, 3);
    for (int j = 0; j < 3; ++j) set_block(expected, 0, j, 5e4 * (next(j, 1e-5) - next(j, -1e-5)));
    Matrix found(2, 3);
    next(0, 0);
    step.differentiate(found.data());
    EXPECT_TRUE(near(found, expected, 1e-8));
  }
}

TEST(NonlinearMpc, SearchesAgainAfterAJumpOfTheReference) {
  Mpc mpc(ModelData::wrap(pendulum_model()), swing_up_options());
  Vector x{3, 0};
  Vector u(1);
  for (int k = 0; k < 160; ++k) {
    const Vector target{k < 20 ? 3.0 : 0.0, 0};
    EXPECT_EQ(mpc.step(x, target, u), Status::ok);
    x = pendulum_step(x, u);
  }
  EXPECT_NEAR(x[0], 0, 1e-3);
}

TEST(NonlinearMpc, ThePlannerKeepsHardBoundsOrSaysThatItCannot) {
  MpcOptions options = swing_up_options();
  options.x_min = {-kInfinity, -0.3};
  Planner planner(ModelData::wrap(pendulum_model()), options);
  const Plan plan = planner.plan(Vector{0.4, 0}).value();
  Vector x{0.4, 0};
  double slowest = 0;
  for (int k = 0; k < options.horizon; ++k) {
    x = pendulum_step(x, plan.inputs.row(k));
    slowest = std::min(slowest, x[1]);
  }
  EXPECT_NEAR(slowest, -0.3, 1e-6);
  EXPECT_FALSE(planner.plan(Vector{0.4, -3}));
}

TEST(NonlinearMpc, RemovesASteadyErrorAndTakesTheMapsOwnTerminalCost) {
  MpcOptions options = swing_up_options();
  options.horizon = 2;
  options.riccati_terminal = true;
  options.offset_free = true;
  Mpc mpc(ModelData::wrap(pendulum_model()), options);
  Vector x{0.1, 0};
  Vector u(1);
  for (int k = 0; k < 1500; ++k) {
    mpc.step(x, Vector{0.0, 0}, u);
    x = pendulum_step(x, Vector{u[0] + 1});
  }
  EXPECT_NEAR(x[0], 0, 1e-6);
}

TEST(NonlinearMpc, RecoversFromWildMeasurementsAndAllocatesNothing) {
  MpcOptions options = swing_up_options();
  options.horizon = 25;
  options.x_max = {kInfinity, 7};
  options.adapt = true;
  Mpc mpc(ModelData::wrap(pendulum_model()), options);
  Random random(1);
  Vector x(2);
  Vector u(1);
  const auto before = allocations();
  for (int k = 0; k < 60; ++k) {
    for (double& value : x) value = random.normal() * std::pow(10, random.below(6));
    if (k % 7 == 0) x[0] = kNaN;
    mpc.step(x, {}, u);
    ASSERT_LE(std::abs(u[0]), 5);
  }
  EXPECT_EQ(allocations(), before);
  mpc.reset();
  mpc.reset_correction();
  EXPECT_EQ(mpc.step(Vector{0.1, 0}, {}, u), Status::ok);
  Vector fresh(1);
  Mpc(ModelData::wrap(pendulum_model()), options).step(Vector{0.1, 0}, {}, fresh);
  EXPECT_EQ(u, fresh);
}

}  // namespace
}  // namespace keedmd::testing
