// Control quality and prediction error, over many seeds and on real logs.
#include <algorithm>
#include <cmath>
#include <cstdio>

#include "base/parallel.hpp"
#include "bench.hpp"
#include "cart_pole_tasks.hpp"
#include "report/describe.hpp"
#include "sim/demo.hpp"

namespace keedmd::bench {
namespace {

namespace fs = std::filesystem;

struct Row {
  std::string key;
  std::string what;
  double value;
  std::string target;
};

struct Variant {
  const char* name;
  std::function<void(FitOptions&, Logs&)> change;
  Vector noise{};
};

// For each seed.
struct Outcomes {
  Vector cut;    // Of the paper's task's cost, in percent.
  Vector ratio;  // To the exact-model MPC's cost: the geometric mean over the tasks.
  Vector error;  // Over DMDc's.
};

double error_over_dmdc(const System& system, const Model& model, const Logs& logs,
                       std::uint64_t seed) {
  FitOptions linear = usual_options(system, seed);
  linear.method = Method::dmdc;
  linear.dynamics = Dynamics::linear;
  const Logs test = test_logs(system, seed);
  return overall(predict(model, test).rmse) / overall(predict(fit(logs, linear).model, test).rmse);
}

Outcomes try_on_cart_pole(const Variant& variant, int seeds) {
  fmt::print(stderr, "cart-pole: {}\n", variant.name);
  const System system = built_in_system("cart-pole");
  std::vector<Matrix> references;
  for (const auto& task : testing::kCartPoleTasks)
    references.push_back(system.reference_from(task.start).value());
  Outcomes outcomes{Vector(seeds), Vector(seeds), Vector(seeds)};
  parallel_for(seeds, [&](int seed) {
    Logs logs =
        simulate(system, {.seed = static_cast<std::uint64_t>(seed), .sensor_noise = variant.noise});
    FitOptions options = usual_options(system, seed);
    variant.change(options, logs);
    const Model model = fit(logs, options).model;
    Mpc mpc(model, system.controller);
    double logarithms = 0;
    for (int t = 0; t < count(references); ++t) {
      const double cost = track(system, references[t], mpc).cost;
      if (t == 0)
        outcomes.cut[seed] = 100 * (1 - cost / testing::kCartPoleTasks[0].nominal_mpc_cost);
      logarithms += std::log(cost / testing::kCartPoleTasks[t].exact_mpc_cost);
    }
    outcomes.ratio[seed] = std::exp(logarithms / count(references));
    outcomes.error[seed] = error_over_dmdc(system, model, logs, seed);
  });
  return outcomes;
}

std::vector<Variant> variants() {
  const Vector box = built_in_system("cart-pole").box;
  return {{"default", [](auto&, auto&) {}},
          {"no nominal model", [](auto& o, auto&) { o.nominal = {}; }},
          {"noisy states", [](auto&, auto&) {}, {0.001, 0.002, 0.01, 0.02}},
          {"no nominal model or reference",
           [](auto& o, Logs& logs) {
             o.nominal = {};
             logs.columns.reference.clear();
             for (Episode& episode : logs.episodes) episode.references = {};
           }},
          {"no h", [](auto& o, auto&) { o.network.hidden_layers = 0; }},
          {"no rollout fit", [](auto& o, auto&) { o.rollout = false; }},
          {"the paper's recipe",
           [box](auto& o, auto&) {
             o.recipe = Recipe::paper;
             o.box = box;
           }},
          {"DMDc", [](auto& o, auto&) { o.method = Method::dmdc; }}};
}

void add_quadrotor(int seeds, std::vector<Row>& rows) {
  std::fputs("quadrotor\n", stderr);
  const System system = built_in_system("quadrotor");
  Vector errors(seeds);
  parallel_for(seeds, [&](int seed) {
    const Logs logs = simulate(system, {.seed = static_cast<std::uint64_t>(seed)});
    errors[seed] =
        error_over_dmdc(system, fit(logs, usual_options(system, seed)).model, logs, seed);
  });
  rows.push_back({"quadrotor",
                  fmt::format("quadrotor, bilinear 0.5 s RMSE / DMDc's, worst of {} seeds", seeds),
                  quantile(errors, 1), "<= 0.25"});
}

void add_disk(const fs::path& folder, std::vector<Row>& rows) {
  std::fputs("unbalanced disk\n", stderr);
  const Logs logs = read_logs({folder / "train.csv"}, {.position = {"th"}, .input = {"u"}});
  const Model model = fit(logs, {.dt = 0.025, .horizon = 40, .method = Method::automatic}).model;
  const Model linear = fit(logs, {.dt = 0.025, .horizon = 40, .method = Method::dmdc}).model;
  fmt::print(stderr, "  chose {}\n", model.summary().description);
  const Logs test = read_logs_for(model, {folder / "test.csv"});
  const auto free_run = [&](const Model& m, int relift) {
    return predict(m, test,
                   {.horizon = test.episodes[0].states.rows() - 1 - m.warm_up(), .relift = relift})
        .rmse[0];
  };
  rows.push_back(
      {"disk", "unbalanced disk, auto, 1 s RMSE (rad)", predict(model, test).rmse[0], "<= 0.045"});
  rows.push_back({"disk_dmdc", "  DMDc", predict(linear, test).rmse[0], ""});
  rows.push_back({"disk_free", "  free run over the test file", free_run(model, 0), ""});
  rows.push_back(
      {"disk_free_relifted", "  the same, lifted again every second", free_run(model, 40), ""});
  rows.push_back({"disk_free_dmdc", "  the same, DMDc", free_run(linear, 0), ""});
}

void add_double_pendulum(const fs::path& folder, std::vector<Row>& rows) {
  std::fputs("double pendulum\n", stderr);
  const auto files = [&](const char* part) {
    std::vector<fs::path> paths(fs::directory_iterator(folder / part), {});
    std::sort(paths.begin(), paths.end());
    return paths;
  };
  const Logs logs = read_logs(files("train"), {.position = {"pos_meas1", "pos_meas2"},
                                               .velocity = {"vel_meas1", "vel_meas2"},
                                               .input = {"tau_con1", "tau_con2"},
                                               .time = "time"});
  const auto error = [&](Method method) {
    const Model model = fit(logs, {.dt = 0.02, .horizon = 25, .method = method}).model;
    fmt::print(stderr, "  chose {}\n", model.summary().description);
    const Vector rmse = predict(model, read_logs_for(model, files("test"))).rmse;
    return overall({rmse[0], rmse[1]});
  };
  const double linear = error(Method::dmdc);
  rows.push_back({"double_pendulum", "double pendulum, auto, 0.5 s position RMSE / DMDc's",
                  error(Method::automatic) / linear, "<= 1.1"});
  rows.push_back({"double_pendulum_default", "  the default method", error(Method::keedmd) / linear,
                  "<= 1.2"});
  rows.push_back({"double_pendulum_dmdc", "  DMDc's own (rad)", linear, ""});
}

void print(const std::vector<Row>& rows, const std::vector<Outcomes>& outcomes, bool as_json) {
  std::vector<Names> targets{{"case", "measured", "target"}};
  for (const Row& row : rows)
    targets.push_back({row.what, fmt::format("{:.4g}", row.value), row.target});
  std::vector<Names> ablation{
      {"cart-pole: median, worst", "cost cut (%)", "cost / exact MPC's", "RMSE / DMDc's"}};
  const auto both = [](const Vector& values, double worst) {
    return fmt::format("{:.4g}, {:.4g}", median(values), quantile(values, worst));
  };
  const std::string text = json_object([&](JsonWriter& json) {
    for (const Row& row : rows) json(row.key, row.value);
    for (int v = 0; v < count(outcomes); ++v) {
      const Outcomes& o = outcomes[v];
      ablation.push_back({variants()[v].name, both(o.cut, 0), both(o.ratio, 1), both(o.error, 1)});
      json(variants()[v].name, [&] {
        json("cost_cut_percent", o.cut);
        json("cost_ratio", o.ratio);
        json("rmse_ratio", o.error);
      });
    }
  });
  fmt::print(as_json ? stderr : stdout, "{}\n{}", aligned(targets), aligned(ablation));
  if (as_json) std::fputs(text.c_str(), stdout);
}

}  // namespace

void accuracy(const fs::path& data, int seeds, bool as_json) {
  check_range("the number of seeds", seeds, 1, 1000);
  std::vector<Row> real;
  if (data.empty()) {
    std::fputs("No --data was given, so the real logs are left out.\n", stderr);
  } else {
    add_disk(data / "unbalanced_disk", real);
    add_double_pendulum(data / "double_pendulum", real);
  }
  std::vector<Outcomes> outcomes;
  for (const Variant& variant : variants()) outcomes.push_back(try_on_cart_pole(variant, seeds));
  const Outcomes& usual = outcomes[0];
  std::vector<Row> rows = {
      {"cut_median", "cart-pole, paper's task, cost cut (%), median seed", median(usual.cut),
       "> 96.75"},
      {"cut_worst", "  worst seed", quantile(usual.cut, 0), ">= 94"},
      {"ratio_median", "cart-pole, 13 tasks, cost / exact MPC's, median seed", median(usual.ratio),
       "<= 0.9"},
      {"ratio_worst", "  worst seed", quantile(usual.ratio, 1), "<= 1.2"},
      {"ratio_worst_no_nominal", "  no nominal model, worst seed", quantile(outcomes[1].ratio, 1),
       "<= 1.2"},
      {"ratio_median_noisy", "  noisy states, median seed", median(outcomes[2].ratio), "<= 1.2"},
      {"rmse_median", "cart-pole, 0.4 s RMSE / DMDc's, median seed", median(usual.error),
       "<= 0.35"}};
  add_quadrotor(std::min(seeds, 4), rows);
  rows.insert(rows.end(), real.begin(), real.end());
  print(rows, outcomes, as_json);
}

}  // namespace keedmd::bench
