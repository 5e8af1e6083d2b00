// What the fit concludes about the plant itself: its disturbances, its feedback and its stability.
#include <cmath>

#include "identify/regression/stability.hpp"
#include "linalg/decompose.hpp"
#include "support.hpp"

namespace keedmd::testing {
namespace {

// An unstable plant whose second input is a measured disturbance.
Nominal loaded_plant() { return {{{0, 1}, {1, -1}}, {{0, 0.5}, {2, 1}}}; }

Logs loaded_logs() {
  Logs logs = linear_logs(loaded_plant(), 0.05, 20, 60);
  logs.columns.input = {"u"};
  logs.columns.disturbance = {"load"};
  for (Episode& episode : logs.episodes) {
    episode.disturbances = column_range(episode.inputs, 1, 1);
    episode.inputs = column_range(episode.inputs, 0, 1);
  }
  return logs;
}

TEST(Nominal, TheGainActsOnTheControlsAlone) {
  const Nominal found = fit(loaded_logs(), quickly()).model.nominal();
  EXPECT_TRUE(near(found.B, loaded_plant().B, 1e-4));
  EXPECT_EQ(row_range(found.K, 1, 1), Matrix(1, 2));
  EXPECT_LT(spectral_abscissa(found.A + found.B * found.K), 0);
}

TEST(Nominal, AGivenOneMayLeaveTheDisturbancesOut) {
  Nominal given{loaded_plant().A, {{0}, {2.1}}, {{-3, -2}}, {0, 0}, {0}};
  const Nominal found = fit(loaded_logs(), quickly({.nominal = given})).model.nominal();
  EXPECT_TRUE(near(found.B, Matrix{{0, 0.5}, {2.1, 1}}, 1e-4));
  EXPECT_EQ(found.K, (Matrix{{-3, -2}, {0, 0}}));
  EXPECT_EQ(found.u_equilibrium, Vector(2));
  given.K = {{-3, -2}, {1, 0}};
  EXPECT_REFUSED(fit(loaded_logs(), {.nominal = given}), "back to a disturbance");
}

// x⁺ = 0.7 x + 0.3 u + offset, under `law`.
Logs lag_logs(const std::function<double(int k, double x)>& law, double offset = 0) {
  Logs logs{{.state = {"x"}, .input = {"u"}}};
  Episode& episode =
      logs.episodes.emplace_back(Episode{.states = Matrix(3000, 1), .inputs = Matrix(3000, 1)});
  double x = 0;
  for (int k = 0; k < 3000; ++k) {
    episode.states(k, 0) = x;
    episode.inputs(k, 0) = law(k, x);
    x = 0.7 * x + 0.3 * episode.inputs(k, 0) + offset;
  }
  return logs;
}

TEST(Nominal, AStateThatOnlyFollowsItsInputIsNoEvidenceOfFeedback) {
  Random random(1);
  double level = 0;
  const Logs steps = lag_logs([&](int k, double /*x*/) {
    if (k % 100 == 0) level = random.normal();
    return level;
  });
  const Logs sweep = lag_logs([](int k, double /*x*/) { return std::sin(1e-5 * k * k); });
  for (const Logs& logs : {steps, sweep})
    EXPECT_EQ(fit(logs, {.dt = 1, .method = Method::dmdc}).model.nominal().K, Matrix(1, 1));
}

TEST(Nominal, ARegulatorIsFoundWithNoLoggedReference) {
  System system = built_in_system("pendulum");
  system.planner = {};
  system.columns.reference.clear();
  system.exploration = 0.5;
  const Model model = fit(simulate(system, {.episodes = 20}), {.method = Method::dmdc}).model;
  EXPECT_TRUE(near(model.nominal().K, system.nominal.K, 0.5));
}

TEST(Fit, AddsAConstantTermWhereTheEquilibriumIsBadlyPlaced) {
  Random random(1);
  const Logs logs = lag_logs([&](int /*k*/, double /*x*/) { return random.normal(); }, 0.1);
  const Model model =
      fit(logs, quickly({.dt = 1, .nominal = {.x_equilibrium = {0}, .u_equilibrium = {0}}})).model;
  EXPECT_NEAR(model.simulate(Vector{0}, Matrix(100, 1))(99, 0), 0.1 / 0.3, 1e-3);
}

TEST(Stability, OnlyTheEigenvaluesBeyondTheRadiusMove) {
  ModelData model;
  model.lifting = Lifting::identity(4, Vector(4, 1.0));
  Random random(1);
  const Matrix basis = random_matrix(4, 4, random);
  const Matrix modes{{0.66, 0.88, 0, 0}, {-0.88, 0.66, 0, 0}, {0, 0, 0.5, 0}, {0, 0, 0, -0.3}};
  model.transition = solve(basis, modes * basis);
  EXPECT_NEAR(spectral_radius(model), 1.1, 1e-9);
  limit_spectral_radius(model, 0.9, {1, 10, 100, 1});
  Vector moduli;
  for (const Complex value : eigenvalues(model.transition)) moduli.push_back(std::abs(value));
  std::sort(moduli.begin(), moduli.end());
  EXPECT_TRUE(near(moduli, Vector{0.3, 0.5, 0.9, 0.9}, 1e-9));
}

// A hardening spring.
TEST(Stability, AStablePlantGetsAModelWhoseFreeRunIsBounded) {
  System system = built_in_system("swing-up");
  system.derivative = [](Values x, Values u, std::span<double> dx) {
    dx[0] = x[1];
    dx[1] = -4 * x[0] - x[0] * x[0] * x[0] - x[1] + u[0];
  };
  system.columns.angle.clear();
  const Logs logs = simulate(system, {.episodes = 10});
  for (const int degree : {3, 5}) {
    const Model model =
        fit(logs, quickly({.method = Method::edmd, .polynomial = degree, .ridge = 1e-9})).model;
    EXPECT_LT(std::abs(model.eigenvalues().front()), 1) << degree;
  }
}

}  // namespace
}  // namespace keedmd::testing
