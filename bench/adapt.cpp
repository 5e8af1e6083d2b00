// Adaptation, the monitor and tightened bounds, on the textbook plants.
#include <algorithm>
#include <cstdio>
#include <map>

#include "bench.hpp"
#include "plants.hpp"
#include "report/describe.hpp"

namespace keedmd::bench {
namespace {

constexpr double kNoise = 0.01;
constexpr int kRepeats = 3;

// Its inputs have only `gain` of their effect, and each task is done three times over.
TestPlant worn(TestPlant plant, double gain) {
  plant.derivative = [sound = plant.derivative, gain](Values x, Values u, std::span<double> dx) {
    sound(x, (gain * as_row(u)).values(), dx);
  };
  for (Scenario& task : plant.tasks) {
    task.reference = stacked(std::vector<Matrix>(kRepeats, task.reference));
    task.steps *= kRepeats;
  }
  plant.name = "worn_" + plant.name;
  return plant;
}

struct LoopOutcome {
  double ratio = 0;
  double alarm_step = kInfinity;
  double excess = 0;
  double share_over = 0;  // Of the steps, beyond x_max.
};

LoopOutcome drive(const TestPlant& plant, Mpc& mpc, const Vector& noise, std::uint64_t seed) {
  LoopOutcome outcome;
  int steps = 0;
  const auto watch = [&] {
    if (mpc.monitor().error_lasts) outcome.alarm_step = std::min<double>(outcome.alarm_step, steps);
    ++steps;
  };
  const Vector& most = plant.controller.x_max;
  for (const Trajectory& run : run_tasks(plant, mpc, noise, seed, watch)) {
    outcome.ratio += run.cost / optimum(plant);
    outcome.excess = std::max(outcome.excess, run.excess);
    for (int k = 1; k < run.states.rows(); ++k) {
      if (!std::equal(most.begin(), most.end(), run.states.row(k).begin(), std::greater_equal()))
        outcome.share_over += 1.0 / run.inputs.rows();
    }
  }
  return outcome;
}

// The controller's own time on a task, at its best of several replays.
double replay_seconds(const TestPlant& plant, const Model& model, const MpcOptions& options) {
  constexpr int kReplays = 30;
  Mpc mpc(model, options);
  const Matrix states = run_tasks(plant, mpc, {}, 0).front().states;
  const Scenario& task = plant.tasks.front();
  Vector u(model.inputs());
  Vector best(task.steps, kInfinity);
  for (int replay = 0; replay < kReplays; ++replay) {
    mpc.reset_correction();
    mpc.set_initial_input(task.initial_input);
    for (int k = 0; k < task.steps; ++k) {
      const Values y = states.row(k).first(model.measured());
      best[k] = std::min(best[k], seconds([&] { mpc.step(y, task.reference.rows_from(k), u); }));
    }
  }
  return dot(best, Vector(best.size(), 1.0));
}

// The task's cost after a million steps at its first set point, over its cost after a hundred.
double after_long_rest(TestPlant plant, const Model& model, const MpcOptions& options,
                       const Vector& noise, std::uint64_t seed) {
  const Scenario task = plant.tasks.front();
  const auto cost_after = [&](int rest) {
    Scenario& scenario = plant.tasks.front();
    scenario.steps = rest + task.steps;
    scenario.reference = stacked(
        {shifted(Matrix(rest, task.reference.cols()), task.reference.row(0)), task.reference});
    Mpc mpc(model, options);
    const Trajectory run = run_tasks(plant, mpc, noise, seed).front();
    double cost = 0;
    for (int k = 1; k < task.steps; ++k) {
      cost +=
          std::pow(run.states(rest + k, 0) - task.reference(k, 0), 2) * options.Q(0, 0) +
          std::pow(run.inputs(rest + k, 0) - run.inputs(rest + k - 1, 0), 2) * options.R_rate(0, 0);
    }
    return cost;
  };
  return cost_after(1000000) / cost_after(100);
}

using Figures = std::map<std::string, Vector>;

void add_plant(const std::string& name, double noise, std::uint64_t seed, Figures& figures) {
  const TestPlant plant = test_plant(name);
  const Experiment experiment = collect_logs(plant, seed, noise);
  const Model model =
      fit(experiment.logs, {.horizon = plant.controller.horizon, .method = Method::automatic})
          .model;
  fmt::print(stderr, "{}, seed {}, noise {}: {}\n", name, seed, noise, model.summary().description);
  const auto note = [&](const char* figure, double value) {
    figures[fmt::format("{}{}: {}", name, noise > 0 ? ", noisy" : "", figure)].push_back(value);
  };
  const auto outcome = [&](const TestPlant& driven, const MpcOptions& options) {
    Mpc mpc(model, options);
    return drive(driven, mpc, experiment.noise, seed);
  };
  MpcOptions adapting = plant.controller;
  adapting.adapt = true;
  const LoopOutcome sound = outcome(plant, plant.controller);
  note("false alarms", std::isfinite(sound.alarm_step) ? 1 : 0);
  note("cost with adapt / without", outcome(plant, adapting).ratio / sound.ratio);
  note("step time with adapt / without",
       replay_seconds(plant, model, adapting) / replay_seconds(plant, model, plant.controller));
  if (name == "reactor") {
    MpcOptions cautious = plant.controller;
    cautious.bound_confidence = 0.99;
    const LoopOutcome tightened = outcome(plant, cautious);
    note("with bound_confidence, share of steps over the bound", tightened.share_over);
    note("with bound_confidence, excess (K)", tightened.excess);
    note("with bound_confidence, cost / optimum", tightened.ratio);
    return;
  }
  const TestPlant weak = worn(plant, name == "arm" ? 0.7 : 0.75);
  const LoopOutcome unadapted = outcome(weak, plant.controller);
  note("worn, step of the alarm", unadapted.alarm_step);
  note("worn, cost / optimum", unadapted.ratio);
  note("worn, cost / optimum with adapt", outcome(weak, adapting).ratio);
  if (name == "motor" && noise > 0) {
    note("cost after a million steps at rest / at first",
         after_long_rest(plant, model, adapting, experiment.noise, seed));
  }
}

}  // namespace

void adaptation(int seeds, int first_seed, bool as_json) {
  check_range("the number of seeds", seeds, 1, 1000);
  Figures figures;
  for (int seed = first_seed; seed < first_seed + seeds; ++seed) {
    for (const char* name : {"arm", "motor", "reactor"}) {
      for (const double noise : {0.0, kNoise}) add_plant(name, noise, seed, figures);
    }
  }
  std::vector<Names> table{{"", "median", "worst"}};
  const std::string text = json_object([&](JsonWriter& json) {
    for (const auto& [name, values] : figures) {
      table.push_back({name, fmt::format("{:.3f}", median(values)),
                       fmt::format("{:.3f}", std::ranges::max(values))});
      json(name, values);
    }
  });
  std::fputs(as_json ? text.c_str() : aligned(table).c_str(), stdout);
}

}  // namespace keedmd::bench
