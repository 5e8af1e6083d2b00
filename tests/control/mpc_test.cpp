// What the controller optimises. Costs here are summed over a direct simulation of the model.
#include <cmath>

#include "linalg/linear_systems.hpp"
#include "support.hpp"

namespace keedmd::testing {
namespace {

double square(const Matrix& weight, const Matrix& row) {
  return weight.empty() ? 0 : dot((row * weight).values(), row.values());
}

// The documented cost of a sequence of inputs.
double cost_of(const Model& model, const MpcOptions& o, Values x, const Matrix& reference,
               const Matrix& u) {
  const Matrix states = model.simulate(x, u);
  const Vector& trim = model.nominal().u_equilibrium;
  double cost = 0;
  for (int k = 0; k < u.rows(); ++k) {
    const bool terminal = k + 1 == u.rows() && !o.Q_terminal.empty();
    cost +=
        square(terminal ? o.Q_terminal : o.Q,
               shifted(row_range(states, k, 1), reference.rows_from(k + 1).first(x.size()), -1));
    cost +=
        square(o.R, shifted(row_range(u, k, 1), o.u_reference.empty() ? trim : o.u_reference, -1));
    cost += square(o.R_rate, shifted(row_range(u, k, 1), k == 0 ? Values(trim) : u.row(k - 1), -1));
  }
  return cost;
}

// No move that the input bounds allow may lower the cost. Returns how many bounds are active.
int expect_optimal(const Model& model, const MpcOptions& o, Values x, const Matrix& reference,
                   const Plan& plan) {
  const int moves = o.control_horizon == 0 ? o.horizon : o.control_horizon;
  const double cost = cost_of(model, o, x, reference, plan.inputs);
  int active = 0;
  for (int k = 0; k < moves; ++k) {
    for (int i = 0; i < model.inputs(); ++i) {
      const auto nudged = [&](double by) {
        Matrix u = plan.inputs;
        for (int j = k; j < (k + 1 == moves ? o.horizon : k + 1); ++j) u(j, i) += by;
        return cost_of(model, o, x, reference, u);
      };
      const double slope = (nudged(1e-4) - nudged(-1e-4)) / 2e-4;
      const bool at_most = plan.inputs(k, i) > o.u_max[i] - 1e-9;
      const bool at_least = plan.inputs(k, i) < o.u_min[i] + 1e-9;
      EXPECT_TRUE(at_least || slope < 1e-6 * cost) << k << ": " << slope;
      EXPECT_TRUE(at_most || slope > -1e-6 * cost) << k << ": " << slope;
      EXPECT_NEAR(plan.inputs(k, i), std::clamp(plan.inputs(k, i), o.u_min[i], o.u_max[i]), 1e-9);
      active += at_most || at_least ? 1 : 0;
    }
  }
  return active;
}

Plan plan_for(const Model& model, const MpcOptions& options, const Vector& x,
              const Matrix& reference = {}) {
  Mpc mpc(model, options);
  Vector u(model.inputs());
  EXPECT_EQ(mpc.step(x, reference.values(), u), Status::ok);
  Plan plan = mpc.plan();
  EXPECT_TRUE(near(u, plan.inputs.row(0), 1e-9));
  return plan;
}

Matrix random_weight(int size, Random& random) {
  const Matrix root = random_matrix(size, size, random);
  return transposed_times(root, root) + 0.1 * Matrix::identity(size);
}

// The first move of MPC while no bound is active, by dynamic programming.
Matrix finite_horizon_gain(const Matrix& system, const Matrix& Q, const Matrix& R, int horizon) {
  Matrix stage(system.cols(), system.cols());
  set_block(stage, 0, 0, Q);
  set_block(stage, Q.rows(), Q.rows(), R);
  Policy policy{Q, {}};
  for (int k = 0; k < horizon; ++k) policy = riccati_step(system, stage, policy.cost);
  return policy.gain;
}

TEST(DenseMpc, IsOptimalForADirectSimulationOfRandomPlants) {
  int active = 0;
  for (int seed = 0; seed < 40; ++seed) {
    SCOPED_TRACE(seed);
    Random random(seed);
    const int n = 1 + random.below(5);
    const int m = 1 + random.below(3);
    const Model model = Model::linear({random_matrix(n, n, random),
                                       random_matrix(n, m, random),
                                       {},
                                       Vector(n, 0.3),
                                       Vector(m, -0.2)},
                                      0.1);
    MpcOptions options{.horizon = 3 + random.below(20),
                       .Q = random_weight(n, random),
                       .R = random_weight(m, random),
                       .u_min = Vector(m, -1),
                       .u_max = Vector(m, 0.7)};
    if (seed % 2 == 0) options.Q_terminal = random_weight(n, random);
    if (seed % 3 == 0) options.R_rate = random_weight(m, random);
    if (seed % 4 == 0) options.u_reference = Vector(m, 0.4);
    if (seed % 5 == 0) options.control_horizon = 2;
    const Matrix reference = random_matrix(1 + random.below(30), n, random);
    const Vector x = column(random_matrix(n, 1, random), 0);
    const Plan plan = plan_for(model, options, x, reference);
    active += expect_optimal(model, options, x, reference, plan);
    EXPECT_TRUE(
        near(row_range(plan.states, 1, options.horizon), model.simulate(x, plan.inputs), 1e-9));
  }
  EXPECT_GT(active, 50);
}

TEST(DenseMpc, IsOptimalForLiftedModels) {
  for (const char* name : {"keedmd", "paper", "edmd"}) {
    const Model model = fixture(name);
    const MpcOptions options{.horizon = 25,
                             .Q = Matrix::diagonal({300, 10}),
                             .R = {{0.1}},
                             .u_min = {-12},
                             .u_max = {12}};
    const Vector x{1, 0.5};
    const Matrix reference{{0.2, 0}};
    EXPECT_GT(expect_optimal(model, options, x, reference, plan_for(model, options, x, reference)),
              0)
        << name;
  }
}

TEST(DenseMpc, ABilinearStepIsOptimalForTheModelLinearisedAlongTheTrim) {
  const Model model = fixture("bilinear");
  const MpcOptions options{.horizon = 12, .Q = Matrix::diagonal({300, 10}), .R = {{0.1}}};
  const Plan plan = plan_for(model, options, {0.7});
  const Vector x{0.7, 0};
  const Matrix trim = shifted(Matrix(12, 1), model.nominal().u_equilibrium);
  const Matrix free = shifted(model.simulate(x, trim), model.nominal().x_equilibrium, -1);
  const auto response = [&](const Matrix& u) {
    return 5e5 * (model.simulate(x, trim + 1e-6 * u) - model.simulate(x, trim - 1e-6 * u));
  };
  const Matrix pull = (free + response(plan.inputs - trim)) * options.Q;
  for (int k = 0; k < 12; ++k) {
    Matrix pulse(12, 1);
    pulse(k, 0) = 1;
    const Matrix moved = response(pulse);
    EXPECT_NEAR(dot(moved.values(), pull.values()) + 0.1 * (plan.inputs(k, 0) - trim(k, 0)), 0,
                1e-5);
  }
}

TEST(DenseMpc, WithTheRiccatiTerminalCostAnyHorizonGivesTheScalarLqr) {
  const Model model = Model::linear({.A = {{1}}, .B = {{1}}}, 0.1);
  const double a = std::exp(0.1);
  const double b = a - 1;
  // The positive root of b² p² + (1 − a² − b²) p − 1 = 0, for Q = R = 1.
  const double middle = 1 - a * a - b * b;
  const double p = (-middle + std::sqrt(middle * middle + 4 * b * b)) / (2 * b * b);
  for (const int horizon : {1, 5}) {
    const Plan plan = plan_for(
        model, {.horizon = horizon, .Q = {{1}}, .R = {{1}}, .riccati_terminal = true}, {1});
    EXPECT_NEAR(plan.inputs(0, 0), -a * b * p / (1 + b * b * p), 1e-8);
  }
}

TEST(DenseMpc, TheRiccatiTerminalCostStandsForALongHorizonWithASetPointAndRates) {
  const Model model = Model::linear(oscillator(), 0.05);
  // The input 0.2 holds x at 0.1.
  MpcOptions options{.horizon = 200,
                     .Q = Matrix::diagonal({300, 10}),
                     .R = {{0.1}},
                     .R_rate = {{2}},
                     .u_reference = {0.2}};
  const auto first_move = [&] {
    return plan_for(model, options, {0.5, 0}, {{0.1, 0}}).inputs(0, 0);
  };
  const double far = first_move();
  options.horizon = 2;
  EXPECT_GT(std::abs(first_move() - far), 1);
  options.riccati_terminal = true;
  EXPECT_NEAR(first_move(), far, 1e-8);
}

TEST(DenseMpc, TheRiccatiTerminalCostLetsAShortHorizonHoldEveryKindOfModel) {
  const System system = built_in_system("pendulum");
  for (const std::string& name : fixture_names()) {
    const Model model = fixture(name);
    Mpc mpc(model,
            {.horizon = 3, .Q = Matrix::diagonal({100, 1}), .R = {{1}}, .riccati_terminal = true});
    Vector x{0.5, 0};
    Vector u(1);
    for (int k = 0; k < 500; ++k) {
      mpc.step(Values(x).first(model.measured()), {}, u);
      x = system.step(x, u);
    }
    EXPECT_LT(std::abs(x[0]), 0.01) << name;
  }
}

// Over 6 s the upright pole amplifies by 1e15, which no plain condensing survives.
TEST(DenseMpc, StaysAccurateOverALongHorizonOnAnUnstablePlant) {
  const System system = built_in_system("cart-pole");
  const Model model = Model::linear(system.nominal, system.dt);
  const MpcOptions options{.horizon = 600, .Q = system.controller.Q, .R = system.controller.R};
  const Vector x{0.1, 0.05, 0, 0};
  Mpc mpc(model, options);
  Vector u(1);
  ASSERT_EQ(mpc.step(x, {}, u), Status::ok);
  EXPECT_TRUE(near(
      u,
      times(finite_horizon_gain(side_by_side(model.A(), model.B()), options.Q, options.R, 600), x),
      1e-8));
}

TEST(DenseMpc, KeepsStateAndRateBounds) {
  const Model model = Model::linear({.A = {{0, 1}, {0, 0}}, .B = {{0}, {1}}}, 0.1);
  MpcOptions options{.horizon = 40,
                     .Q = Matrix::diagonal({100, 0.1}),
                     .R = {{0.1}},
                     .x_min = {-10, -0.5},
                     .x_max = {10, 0.5},
                     .du_min = {-0.4},
                     .du_max = {0.4}};
  for (const bool hard : {true, false}) {
    options.x_hard = hard;
    const Plan plan = plan_for(model, options, {2, 0});
    EXPECT_NEAR(max_abs(column_range(plan.states, 1, 1)), 0.5, hard ? 1e-9 : 2e-3);
    EXPECT_NEAR(max_abs(plan.inputs - stacked({{{0}}, row_range(plan.inputs, 0, 39)})), 0.4, 1e-9);
  }
}

TEST(DenseMpc, AnOutputOnAStateActsAsThatStatesWeightAndBound) {
  const Model model = fixture("keedmd");
  const MpcOptions plain{.horizon = 30,
                         .Q = Matrix::diagonal({300, 1}),
                         .R = {{0.1}},
                         .x_min = {-9, -1},
                         .x_hard = true};
  const MpcOptions lifted{.horizon = 30,
                          .Q = Matrix::diagonal({0, 1}),
                          .R = {{0.1}},
                          .outputs = {{.terms = {{"theta", 2}}, .weight = 75, .target = 0.4},
                                      {.terms = {{"theta_dot", 1}}, .min = -1, .hard = true}}};
  const Plan expected = plan_for(model, plain, {1, 0}, {{0.2, 0}});
  EXPECT_NEAR(max_abs(column_range(expected.states, 1, 1)), 1, 1e-9);
  EXPECT_TRUE(near(plan_for(model, lifted, {1, 0}).inputs, expected.inputs, 1e-6));
}

TEST(DenseMpc, FollowsAFeasibleTrajectoryExactlyGivenItsInputs) {
  const Model model = Model::linear(oscillator(), 0.05);
  Random random(1);
  const Matrix inputs = random_matrix(10, 1, random);
  const Matrix reference = stacked({{{1, 0}}, model.simulate(Vector{1, 0}, inputs)});
  Mpc mpc(model, {.horizon = 10, .Q = Matrix::identity(2), .R = {{1}}});
  Vector u(1);
  ASSERT_EQ(mpc.step(reference.row(0), reference.values(), u, inputs.values()), Status::ok);
  EXPECT_TRUE(near(mpc.plan().inputs, inputs, 1e-10));
}

TEST(DenseMpc, CopesWithAwkwardWeightsAndBounds) {
  const Model model = Model::linear({.A = {{0, 1}, {2, 0}}, .B = {{0, 0}, {1, 1}}}, 0.1);
  const MpcOptions usual{.horizon = 15,
                         .Q = Matrix::identity(2),
                         .R = Matrix::identity(2),
                         .u_min = {-2, -2},
                         .u_max = {2, 2}};
  std::vector<MpcOptions> cases(4, usual);
  cases[0].Q = Matrix::diagonal({1e6, 1});
  cases[0].R = Matrix::diagonal({1e-6, 1});
  cases[1].R = Matrix(2, 2);  // With two inputs alike, the optimum is not even unique.
  cases[2].R = {{1, 1}, {1, 1}};
  cases[3].u_min = {0.5, -2};
  cases[3].u_max = {2, -0.1};
  cases[3].control_horizon = 2;
  for (const MpcOptions& options : cases) {
    const Vector x{1, 0};
    expect_optimal(model, options, x, Matrix(1, 2), plan_for(model, options, x));
  }
}

TEST(DenseMpc, DuplicateConstraintsChangeNothing) {
  const Model model = Model::linear(oscillator(), 0.05);
  MpcOptions options{.horizon = 30,
                     .Q = Matrix::diagonal({100, 0}),
                     .R = {{0.01}},
                     .x_min = {-5, -1},
                     .x_hard = true};
  const Plan once = plan_for(model, options, {1, 0});
  options.outputs = {{.row = {0, 1}, .min = -1, .hard = true},
                     {.row = {0, -3}, .max = 3, .hard = true}};
  EXPECT_TRUE(near(plan_for(model, options, {1, 0}).inputs, once.inputs, 1e-8));
}

TEST(OffsetFree, RemovesTheSteadyErrorOfAConstantLoad) {
  const System system = built_in_system("pendulum");
  for (const char* name : {"dmdc", "keedmd", "bilinear"}) {
    const Model model = fixture(name);
    const auto steady_error = [&](bool offset_free) {
      MpcOptions options = system.controller;
      options.horizon = 25;
      options.offset_free = offset_free;
      Mpc mpc(model, options);
      Vector x{0, 0};
      Vector u(1);
      for (int k = 0; k < 1500; ++k) {
        EXPECT_EQ(mpc.step(Values(x).first(model.measured()), Vector{0.6, 0}, u), Status::ok);
        x = system.step(x, Vector{u[0] + 8});
      }
      return std::abs(x[0] - 0.6);
    };
    EXPECT_GT(steady_error(false), 0.02) << name;
    EXPECT_LT(steady_error(true), 1e-6) << name;
  }
}

TEST(MpcOptionsTest, AreRefusedByName) {
  const Model model = Model::linear(oscillator(), 0.05);
  const auto with = [&](const std::function<void(MpcOptions&)>& change) {
    MpcOptions options{.horizon = 10, .Q = Matrix::identity(2), .R = {{1}}};
    change(options);
    const Mpc mpc(model, options);
  };
  EXPECT_REFUSED(with([](auto& o) { o.horizon = 1000000; }), "horizon is 1000000");
  EXPECT_REFUSED(with([](auto& o) { o.control_horizon = 11; }), "control_horizon is 11");
  EXPECT_REFUSED(with([](auto& o) { o.Q = Matrix::identity(3); }),
                 "Q is 3 x 3, but must be 2 x 2, for x0, x1");
  EXPECT_REFUSED(with([](auto& o) { o.Q = Matrix::diagonal({1, -1}); }), "positive semidefinite");
  EXPECT_REFUSED(with([](auto& o) { o.Q(0, 1) = 0.5; }), "symmetric");
  EXPECT_REFUSED(with([](auto& o) { o.R = {}; }), "R is missing");
  EXPECT_REFUSED(with([](auto& o) { o.u_min = Vector(2); }), "u_min has 2 entries");
  EXPECT_REFUSED(with([](auto& o) {
                   o.u_min = {1};
                   o.u_max = {-1};
                 }),
                 "leaves no value");
  EXPECT_REFUSED(with([](auto& o) {
                   o.outputs.push_back({.terms = {{"y", 1}}});
                 }),
                 "the lifted state is x0, x1");
}

}  // namespace
}  // namespace keedmd::testing
