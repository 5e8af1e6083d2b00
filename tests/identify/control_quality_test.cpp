// Seeded closed loops on the true plants. Each bound is at most a fifth above what the benchmarks
// give for a typical seed.
#include <cmath>

#include "cart_pole_tasks.hpp"
#include "support.hpp"

namespace keedmd::testing {
namespace {

Model fit_system(const System& system, FitOptions options, std::uint64_t seed = 1) {
  options.horizon = system.controller.horizon;
  options.nominal = system.nominal;
  options.seed = seed;
  return fit(simulate(system, {.seed = seed}), options).model;
}

// The geometric mean over the tasks, against the best controller on the true model.
double cart_pole_cost_ratio(const System& system, const Model& model, bool terminal) {
  MpcOptions options = system.controller;
  options.riccati_terminal = terminal;
  Mpc mpc(model, options);
  double logarithms = 0;
  for (const CartPoleTask& task : kCartPoleTasks) {
    const ClosedLoop run = track(system, system.reference_from(task.start).value(), mpc);
    logarithms += std::log(run.cost / task.best_mpc_cost);
  }
  return std::exp(logarithms / std::size(kCartPoleTasks));
}

TEST(ControlQuality, TheDefaultFitOnTheCartPoleWithAndWithoutATerminalCost) {
  const System system = built_in_system("cart-pole");
  Folder folder;
  fit_system(system, {}, 100).save(folder.path() / "model.json");
  const Model model = Model::load(folder.path() / "model.json");
  EXPECT_LT(cart_pole_cost_ratio(system, model, false), 1.35);
  EXPECT_LT(cart_pole_cost_ratio(system, model, true), 1.2);
}

TEST(ControlQuality, ThePapersRecipeAndItsBaselineOnThePapersTask) {
  const System system = built_in_system("cart-pole");
  const Matrix reference = system.reference_from(system.task_start).value();
  for (const Method method : {Method::keedmd, Method::edmd}) {
    Mpc mpc(fit_system(system, {.method = method, .recipe = Recipe::paper, .box = system.box}),
            system.controller);
    const double cut = 1 - track(system, reference, mpc).cost / kCartPoleTasks[0].nominal_mpc_cost;
    EXPECT_GT(cut, 0.9675);  // The paper's figure for KEEDMD.
  }
}

TEST(ControlQuality, AutoSwingsThePendulumUp) {
  constexpr double kOptimum = 4735.29;  // Of both starts, by IPOPT on the true equations.
  const System system = built_in_system("swing-up");
  Mpc mpc(fit_system(system, {.method = Method::automatic}), system.controller);
  double cost = 0;
  for (const double angle : {3.0, -2.6})
    cost += track(system, system.reference_from(Vector{angle, 0}).value(), mpc).cost;
  EXPECT_LT(cost, 1.2 * kOptimum);
}

}  // namespace
}  // namespace keedmd::testing
