// The closed-loop cost of a learned model on each textbook plant, over the optimum.
#include <algorithm>
#include <cstdio>

#include "bench.hpp"
#include "plants.hpp"
#include "report/describe.hpp"

namespace keedmd::bench {
namespace {

// For each seed.
struct PlantOutcomes {
  Vector ratio;
  Vector excess;
  Vector failures;
  Vector seconds;
};

void add_seed(const TestPlant& plant, const PlantsOptions& options, std::uint64_t seed,
              PlantOutcomes& outcomes) {
  const Experiment experiment = collect_logs(plant, seed, options.noise);
  double cost = 0;
  double excess = 0;
  int failures = 0;
  double took = 0;
  std::string choice;
  try {
    std::optional<Model> model;
    took = seconds([&] {
      model = fit(experiment.logs, {.horizon = plant.controller.horizon, .method = options.method})
                  .model;
    });
    choice = model->summary().description;
    Mpc mpc(*model, plant.controller);
    for (const Trajectory& run : run_tasks(plant, mpc, experiment.noise, seed)) {
      cost += run.cost;
      excess = std::max(excess, run.excess);
      failures += run.failures;
    }
  } catch (const Error& error) {
    cost = kInfinity;
    choice = fmt::format("refused: {}", error.what());
  }
  fmt::print(stderr, "{}, seed {}: {:.3f}; {}\n", plant.name, seed, cost / plant.optimum, choice);
  outcomes.ratio.push_back(cost / plant.optimum);
  outcomes.excess.push_back(excess);
  outcomes.failures.push_back(failures);
  outcomes.seconds.push_back(took);
}

}  // namespace

void plant_costs(const PlantsOptions& options, bool as_json) {
  check_range("the number of seeds", options.seeds, 1, 1000);
  check_range("the noise", options.noise, 0, 1);
  std::vector<TestPlant> plants;
  for (const std::string& name : options.plants.empty() ? test_plant_names() : options.plants)
    plants.push_back(test_plant(name));
  std::vector<Names> table{{"plant", "cost / optimum, median", "worst", "worst excess over a bound",
                            "failed steps", "longest fit (s)"}};
  const std::string text = json_object([&](JsonWriter& json) {
    for (const TestPlant& plant : plants) {
      PlantOutcomes o;
      for (int s = 0; s < options.seeds; ++s) add_seed(plant, options, options.first_seed + s, o);
      table.push_back({plant.name, fmt::format("{:.3f}", median(o.ratio)),
                       fmt::format("{:.3f}", quantile(o.ratio, 1)),
                       fmt::format("{:.2g}", quantile(o.excess, 1)),
                       fmt::format("{}", quantile(o.failures, 1)),
                       fmt::format("{:.1f}", quantile(o.seconds, 1))});
      json(plant.name, [&] {
        json("cost_ratio", o.ratio);
        json("bound_excess", o.excess);
        json("failed_steps", o.failures);
        json("fit_seconds", o.seconds);
      });
    }
  });
  std::fputs(as_json ? text.c_str() : aligned(table).c_str(), stdout);
}

}  // namespace keedmd::bench
