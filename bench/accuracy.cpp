// Control quality and prediction error, over many seeds and on real logs.
#include <algorithm>
#include <cmath>
#include <cstdio>

#include "base/parallel.hpp"
#include "bench.hpp"
#include "cart_pole_tasks.hpp"
#include "exact_mpc.hpp"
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
  bool headline;  // The others are ablations, and take fewer seeds.
  std::function<void(FitOptions&, Logs&)> change;
  Vector noise{};
};

constexpr int kAblationSeeds = 5;

// For each seed. A cost ratio is the geometric mean over the tasks, against the best controller on
// the true model, which has a Riccati terminal cost.
struct Outcomes {
  Vector cut;          // Of the paper's task's cost, in percent.
  Vector ratio;        // With such a terminal cost.
  Vector plain_ratio;  // With none, as in the paper.
  Vector error;        // Over DMDc's.
  Vector rmse;
};

struct Tasks {
  std::vector<Matrix> references;
  Vector best_costs;
};

Tasks cart_pole_tasks(const System& system) {
  Tasks tasks;
  for (const auto& task : testing::kCartPoleTasks)
    tasks.references.push_back(system.reference_from(task.start).value());
  tasks.best_costs.resize(tasks.references.size());
  parallel_for(count(tasks.references), [&](int t) {
    tasks.best_costs[t] = exact_mpc_cost(system, tasks.references[t], true);
  });
  return tasks;
}

double cost_ratio(const System& system, const Tasks& tasks, const Model& model, bool terminal) {
  MpcOptions options = system.controller;
  options.riccati_terminal = terminal;
  Mpc mpc(model, options);
  double logarithms = 0;
  for (int t = 0; t < count(tasks.references); ++t)
    logarithms += std::log(track(system, tasks.references[t], mpc).cost / tasks.best_costs[t]);
  return std::exp(logarithms / count(tasks.references));
}

double error_over_dmdc(const System& system, const Model& model, const Logs& logs,
                       std::uint64_t seed) {
  FitOptions linear = usual_options(system, seed);
  linear.method = Method::dmdc;
  linear.dynamics = Dynamics::linear;
  const Logs test = test_logs(system, seed);
  return overall(predict(model, test).rmse) / overall(predict(fit(logs, linear).model, test).rmse);
}

Outcomes try_on_cart_pole(const System& system, const Tasks& tasks, const Variant& variant,
                          int seeds) {
  fmt::print(stderr, "cart-pole: {}\n", variant.name);
  Outcomes outcomes{Vector(seeds), Vector(seeds), Vector(seeds), Vector(seeds), Vector(seeds)};
  parallel_for(seeds, [&](int seed) {
    Logs logs =
        simulate(system, {.seed = static_cast<std::uint64_t>(seed), .sensor_noise = variant.noise});
    FitOptions options = usual_options(system, seed);
    variant.change(options, logs);
    const Model model = fit(logs, options).model;
    Mpc mpc(model, system.controller);
    const double cost = track(system, tasks.references[0], mpc).cost;
    outcomes.cut[seed] = 100 * (1 - cost / testing::kCartPoleTasks[0].nominal_mpc_cost);
    outcomes.ratio[seed] = cost_ratio(system, tasks, model, true);
    outcomes.plain_ratio[seed] = cost_ratio(system, tasks, model, false);
    outcomes.rmse[seed] = overall(predict(model, test_logs(system, seed)).rmse);
    outcomes.error[seed] = error_over_dmdc(system, model, logs, seed);
  });
  return outcomes;
}

std::vector<Variant> variants() {
  const Vector box = built_in_system("cart-pole").box;
  const auto paper = [box](Method method) {
    return [box, method](FitOptions& o, Logs&) {
      o.method = method;
      o.recipe = Recipe::paper;
      o.box = box;
    };
  };
  const auto nonlinear = [](Method method) {
    return [method](FitOptions& o, Logs&) {
      o.method = method;
      o.dynamics = Dynamics::nonlinear;
    };
  };
  return {{"auto", true, [](auto& o, auto&) { o.method = Method::automatic; }},
          {"default", true, [](auto&, auto&) {}},
          {"DMDc", true, [](auto& o, auto&) { o.method = Method::dmdc; }},
          {"the paper's recipe", true, paper(Method::keedmd)},
          {"the paper's EDMD", true, paper(Method::edmd)},
          {"no nominal model", false, [](auto& o, auto&) { o.nominal = {}; }},
          {"no nominal model or reference", false,
           [](auto& o, Logs& logs) {
             o.nominal = {};
             logs.columns.reference.clear();
             for (Episode& episode : logs.episodes) episode.references = {};
           }},
          {"noisy states", false, [](auto&, auto&) {}, {0.001, 0.002, 0.01, 0.02}},
          {"no h", false, [](auto& o, auto&) { o.network.hidden_layers = 0; }},
          {"no rollout fit", false, [](auto& o, auto&) { o.rollout = false; }},
          {"nonlinear, offered eigenfunctions", false, nonlinear(Method::keedmd)},
          {"nonlinear, offered none", false, nonlinear(Method::edmd)}};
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
  const auto add = [&](const std::string& key, const std::string& what, Method method,
                       const char* target, const char* free_target) {
    const Model model = fit(logs, {.dt = 0.025, .horizon = 40, .method = method}).model;
    fmt::print(stderr, "  chose {}\n", model.summary().description);
    const Logs test = read_logs_for(model, {folder / "test.csv"});
    rows.push_back({"disk" + key, what + ", 1 s RMSE (rad)", predict(model, test).rmse[0], target});
    rows.push_back({"disk_free" + key, "  free run over the test file",
                    predict(model, test, {.free_run = true}).rmse[0], free_target});
  };
  add("", "unbalanced disk, auto", Method::automatic, "<= 0.045", "<= 0.035");
  add("_default", "unbalanced disk, default", Method::keedmd, "", "");
  add("_dmdc", "unbalanced disk, DMDc", Method::dmdc, "", "");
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
  std::vector<Names> ablation{{"cart-pole: median, worst", "seeds", "cost cut (%)",
                               "cost / best MPC's", "the same, no terminal cost", "RMSE / DMDc's"}};
  const auto both = [](const Vector& values, double worst) {
    return fmt::format("{:.4g}, {:.4g}", median(values), quantile(values, worst));
  };
  const std::string text = json_object([&](JsonWriter& json) {
    for (const Row& row : rows) json(row.key, row.value);
    for (int v = 0; v < count(outcomes); ++v) {
      const Outcomes& o = outcomes[v];
      ablation.push_back({variants()[v].name, std::to_string(o.cut.size()), both(o.cut, 0),
                          both(o.ratio, 1), both(o.plain_ratio, 1), both(o.error, 1)});
      json(variants()[v].name, [&] {
        json("cost_cut_percent", o.cut);
        json("cost_ratio", o.ratio);
        json("cost_ratio_no_terminal", o.plain_ratio);
        json("rmse_ratio", o.error);
        json("rmse", o.rmse);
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
  const System system = built_in_system("cart-pole");
  const Tasks tasks = cart_pole_tasks(system);
  std::vector<Outcomes> outcomes;
  for (const Variant& variant : variants()) {
    outcomes.push_back(try_on_cart_pole(
        system, tasks, variant, variant.headline ? seeds : std::min(seeds, kAblationSeeds)));
  }
  const Outcomes& automatic = outcomes[0];
  const Outcomes& usual = outcomes[1];
  const Outcomes& dmdc = outcomes[2];
  const Outcomes& paper = outcomes[3];
  std::vector<Row> rows = {
      {"auto_ratio_median", "cart-pole, 13 tasks, cost / best MPC's, auto, median seed",
       median(automatic.ratio), "<= 1.03"},
      {"auto_ratio_worst", "  worst seed", quantile(automatic.ratio, 1), "<= 1.1"},
      {"ratio_median", "  default, median seed", median(usual.ratio), "<= 1.15"},
      {"ratio_worst", "  default, worst seed", quantile(usual.ratio, 1), ""},
      {"dmdc_ratio_median", "  DMDc, median seed", median(dmdc.ratio), ""},
      {"cut_median", "cart-pole, paper's task, cost cut (%), default, median seed",
       median(usual.cut), "> 96.75"},
      {"cut_worst", "  worst seed", quantile(usual.cut, 0), ">= 94"},
      {"paper_cut_median", "  the paper's recipe, median seed", median(paper.cut), ">= 93"},
      {"paper_cut_worst", "  the paper's recipe, worst seed", quantile(paper.cut, 0), ">= 80"},
      {"dmdc_cut_median", "  DMDc, median seed", median(dmdc.cut), ""},
      {"auto_rmse_median", "cart-pole, 0.4 s RMSE, auto, median seed", median(automatic.rmse),
       "< 0.00016"},
      {"rmse_median", "  default / DMDc's, median seed", median(usual.error), "<= 0.35"}};
  add_quadrotor(std::min(seeds, 4), rows);
  rows.insert(rows.end(), real.begin(), real.end());
  print(rows, outcomes, as_json);
}

}  // namespace keedmd::bench
