#include <cmath>

#include "cart_pole_tasks.hpp"
#include "linalg/decompose.hpp"
#include "sim/excitation.hpp"
#include "support.hpp"

namespace keedmd::testing {
namespace {

TEST(CartPole, ThePlannerAndTheNominalMpcReproduceIndependentCosts) {
  const System system = built_in_system("cart-pole");
  Mpc mpc(Model::linear(system.nominal, system.dt), system.controller);
  for (const CartPoleTask& task : kCartPoleTasks) {
    const ClosedLoop run = track(system, system.reference_from(task.start).value(), mpc);
    EXPECT_NEAR(run.cost / task.nominal_mpc_cost, 1, 1e-3);
    EXPECT_EQ(run.failures, 0);
  }
  EXPECT_FALSE(system.reference_from(Vector{2.9, 1, 2, 2}).has_value());
}

TEST(CartPole, ConservesEnergyWithNoForce) {
  const System system = built_in_system("cart-pole");
  const auto energy = [](const Vector& x) {
    return 0.35 * x[2] * x[2] + 0.08 * x[2] * x[3] * std::cos(x[1]) + 0.016 * x[3] * x[3] +
           0.08 * 9.81 * std::cos(x[1]);
  };
  Vector x{0, 0.3, 0.5, 0};
  const double before = energy(x);
  for (int k = 0; k < 300; ++k) x = system.step(x, Vector{0});
  EXPECT_NEAR(energy(x), before, 1e-6);
}

TEST(Systems, EachNominalModelIsThePlantsLinearisationAndItsLawStabilisesIt) {
  for (const std::string& name : system_names()) {
    const System system = built_in_system(name);
    const Nominal& nominal = system.nominal;
    const int n = nominal.A.rows();
    const Matrix expected = side_by_side(nominal.A, nominal.B);
    for (int j = 0; j < expected.cols(); ++j) {
      const Vector point = joined(nominal.x_equilibrium, nominal.u_equilibrium);
      const auto slope = [&](double nudge) {
        Vector moved = point;
        moved[j] += nudge;
        Matrix result(n, 1);
        system.derivative(Values(moved).first(n), Values(moved).subspan(n), result.values());
        return result;
      };
      EXPECT_TRUE(near(slope(0), Matrix(n, 1), 1e-12)) << name;
      EXPECT_TRUE(near(5e4 * (slope(1e-5) - slope(-1e-5)), column_range(expected, j, 1), 1e-6))
          << name;
    }
    EXPECT_LT(spectral_abscissa(nominal.A + nominal.B * nominal.K), 0) << name;
  }
}

TEST(Simulate, AnExplorerHoldsEachLevelForItsTimeAndKeepsToTheBounds) {
  for (const char* name : {"swing-up", "reactor"}) {
    const System system = built_in_system(name);
    for (const Episode& episode : simulate(system, {.episodes = 3}).episodes) {
      const Vector u = column(episode.inputs, 0);
      EXPECT_GE(quantile(u, 0), system.controller.u_min[0]);
      EXPECT_LE(quantile(u, 1), system.controller.u_max[0]);
      EXPECT_TRUE(all_finite(episode.states.values()));
    }
  }
  Random random(1);
  const Vector signal = column(HeldLevels{{{2}, {3}}, 4, 6}.draw(1000, random), 0);
  for (int k = 1, held = 1; k < count(signal); ++k, ++held) {
    if (signal[k] == signal[k - 1]) continue;
    EXPECT_TRUE(held >= 4 && held <= 6) << k;
    held = 0;
  }
}

TEST(Simulate, AddsExplorationNoiseOfTheStatedVarianceToTheNominalLaw) {
  const System system = built_in_system("cart-pole");
  const Logs logs = simulate(system, {.episodes = 10, .seed = 5});
  double variance = 0;
  for (const Episode& episode : logs.episodes) {
    const Matrix noise =
        episode.inputs - times_transposed(episode.states - episode.references, system.nominal.K);
    variance += dot(noise.values(), noise.values()) / noise.rows() / 10;
  }
  EXPECT_NEAR(variance, 0.5, 0.05);
  EXPECT_EQ(logs.episodes[0].states,
            simulate(system, {.episodes = 1, .seed = 5}).episodes[0].states);
  EXPECT_NE(logs.episodes[0].states,
            simulate(system, {.episodes = 1, .seed = 6}).episodes[0].states);
}

}  // namespace
}  // namespace keedmd::testing
