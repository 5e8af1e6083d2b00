#include "sim/demo.hpp"

#include <cmath>

#include "base/check.hpp"
#include "keedmd/predict.hpp"
#include "linalg/algebra.hpp"
#include "model/model_data.hpp"

namespace keedmd::detail {
namespace {

void judge(const Demo& demo, const Model& model, Contender& contender) {
  contender.short_error =
      overall(predict(model, demo.test, {.horizon = demo.system.controller.horizon}).rmse);
  const Prediction whole = predict(model, demo.test, {.horizon = demo.system.steps});
  contender.long_error = overall(whole.rmse);
  for (int k = 0; k < whole.horizon; ++k) {
    const Values row = whole.rmse_by_step.row(k);
    contender.error_by_step.push_back(overall({row.begin(), row.end()}));
  }
  if (!contender.model || model.inputs() == 0) return;
  Mpc mpc(model, demo.system.controller);
  contender.task = track(demo.system, demo.reference, mpc);
}

}  // namespace

double overall(const Vector& errors) { return std::sqrt(dot(errors, errors) / count(errors)); }

Logs test_logs(const System& system, std::uint64_t seed) {
  return simulate(system, {.seed = ~seed});
}

Demo run_demo(const System& system, std::uint64_t seed, const ProgressCallback& progress) {
  Demo demo{system, seed, simulate(system, {.seed = seed}), test_logs(system, seed), {}, {}};
  if (!system.columns.input.empty()) {
    const std::optional<Matrix> reference = system.reference_from(system.task_start);
    if (!reference) fail("the planner finds no way from the task's start");
    demo.reference = *reference;
  }
  const Model nominal = Model::linear(system.nominal, system.dt, system.columns);
  demo.contenders.push_back({"nominal", nominal});

  const auto add = [&](const char* name, FitOptions options) {
    options.horizon = system.controller.horizon;
    options.nominal = system.nominal;
    options.seed = seed;
    options.progress = [&](std::string_view stage, double done) {
      if (progress) progress(fmt::format("{}: {}", name, stage), done);
    };
    demo.contenders.push_back({name, fit(demo.training, options).model});
  };
  add("DMDc", {.method = Method::dmdc});
  // The paper's method takes the logs to come from the nominal law.
  if (!system.explorer) {
    add("EDMD", {.method = Method::edmd, .recipe = Recipe::paper, .box = system.box});
    add("KEEDMD (paper)", {.recipe = Recipe::paper, .box = system.box});
  }
  const auto add_best = [&](const char* name, const FitOptions& options, const char* flags) {
    demo.best = count(demo.contenders);
    demo.best_flags = flags;
    add(name, options);
  };
  add_best("KEEDMD (default)", {}, "");
  if (system.gain_varies)
    add_best("KEEDMD (bilinear)", {.dynamics = Dynamics::bilinear}, " --dynamics bilinear");
  if (system.explorer) add_best("auto", {.method = Method::automatic}, " --method auto");
  if (system.name == "cart-pole") add("KEEDMD (nonlinear)", {.dynamics = Dynamics::nonlinear});
  for (Contender& contender : demo.contenders) judge(demo, *contender.model, contender);

  demo.contenders.push_back({"zero predictor"});
  judge(demo, equilibrium_predictor(nominal), demo.contenders.back());
  return demo;
}

}  // namespace keedmd::detail
