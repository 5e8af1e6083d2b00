// Times of fitting and of its parts, and their inputs for the peers.
#include <cmath>

#include "bench.hpp"
#include "data/resample.hpp"
#include "identify/lifting/diffeomorphism.hpp"
#include "identify/regression/elastic_net.hpp"
#include "plants.hpp"

namespace keedmd::bench {
namespace {

namespace fs = std::filesystem;

template <class Work>
double best_of_three(const Work& work) {
  return std::min({seconds(work), seconds(work), seconds(work)});
}

void write_training(const System& system, const Runs& runs, JsonWriter& json) {
  const ConjugacyProblem problem =
      any_input_problem(runs, system.nominal, system.dt, spread_of(runs, &Run::x).deviation, 10);
  const NetworkOptions options{.width = 50};  // The paper's.
  Progress silent;
  Vector losses;
  json("seconds", best_of_three([&] {
         losses.push_back(train_network(problem, options, losses.size(), silent).loss.back());
       }));
  json("loss", quantile(losses, 0.5));
  json("samples", problem.samples);
  json("A", problem.loss.A);
  json("weights", problem.loss.weights);
  json("size_penalty", problem.loss.size_penalty);
  json("hidden_layers", options.hidden_layers);
  json("width", options.width.value_or(0));
  json("steps", options.steps);
  json("batch", options.batch);
  json("rate", options.rate);
}

// The accelerations, on the lifted state and the input. Forming the Gram matrices is timed too.
void write_elastic_net(const Model& model, const Runs& runs, JsonWriter& json) {
  std::vector<Matrix> parts;
  for (const Run& run : runs) {
    const int steps = run.samples() - 1;
    parts.push_back(side_by_side(row_range(side_by_side(model.lift(run.x), run.u), 0, steps),
                                 block(run.x, 1, 2, steps, 2) - block(run.x, 0, 2, steps, 2)));
  }
  Matrix data = stacked(parts);
  data = scaled({}, data, equilibration((1.0 / data.rows()) * transposed_times(data, data)));
  const int p = data.cols() - 2;
  const ElasticNetGrid grid{.span = 1e-4};
  Matrix result;
  json("seconds", best_of_three([&] {
         std::vector<Gram> folds;
         for (int f = 0; f < 5; ++f) {
           Matrix gram(p + 2, p + 2);
           add_gram(row_range(data, f * data.rows() / 5, data.rows() / 5), gram);
           folds.push_back({block(gram, 0, 0, p, p), block(gram, 0, p, p, 2),
                            diagonal_of(block(gram, p, p, 2, 2)), data.rows() / 5.0});
         }
         result = cross_validate_elastic_net(folds, grid);
       }));
  json("coefficients", result);
  json("data", data);
  json("ratios", grid.ratios);
  json("alphas", grid.alphas);
  json("span", grid.span);
}

// Six pendulums hang in a row, joined by springs. Four of them have motors.
System pendulum_chain() {
  System system{
      .name = "chain", .dt = 0.02, .steps = 499, .start_range = Vector(12, 1.0), .exploration = 10};
  for (int i = 0; i < 6; ++i) {
    system.columns.position.push_back(fmt::format("p{}", i));
    system.columns.velocity.push_back(fmt::format("v{}", i));
    if (i < 4) system.columns.input.push_back(fmt::format("u{}", i));
  }
  system.derivative = [](Values x, Values u, std::span<double> dx) {
    constexpr int kDriven[] = {0, 2, 3, 5};
    for (int i = 0; i < 6; ++i) {
      dx[i] = x[6 + i];
      dx[6 + i] = -9.81 * std::sin(x[i]) - 0.3 * x[6 + i] +
                  4 * (x[std::max(i - 1, 0)] + x[std::min(i + 1, 5)] - 2 * x[i]);
    }
    for (int i = 0; i < 4; ++i) dx[6 + kDriven[i]] += u[i];
  };
  system.nominal = {.A = Matrix(12, 12), .B = Matrix(12, 4)};  // The runs are open loop.
  return system;
}

// On each textbook plant's logs, and on ten times as many.
void write_automatic_fits(JsonWriter& json) {
  for (const std::string& name : test_plant_names()) {
    TestPlant plant = test_plant(name);
    Vector times;
    for (; count(times) < 2; plant.episodes *= 10) {
      const Logs logs = collect_logs(plant, 0, 0).logs;
      times.push_back(seconds(
          [&] { fit(logs, {.horizon = plant.controller.horizon, .method = Method::automatic}); }));
    }
    json(name, times);
  }
}

}  // namespace

void fit_timings(const fs::path& scratch, JsonWriter& json) {
  System system = built_in_system("cart-pole");
  const Logs logs = simulate(system);
  std::optional<Model> model;
  json("default_seconds",
       best_of_three([&] { model = fit(logs, usual_options(system, 0)).model; }));
  const Runs runs = resample(logs, {.dt = system.dt}).runs;
  json("training", [&] { write_training(system, runs, json); });
  json("elastic_net", [&] { write_elastic_net(*model, runs, json); });

  json("auto_seconds", [&] { write_automatic_fits(json); });

  const Logs chain = simulate(pendulum_chain(), {.episodes = 200});
  json("chain_seconds", seconds([&] { model = fit(chain).model; }));
  json("chain_error_over_dmdc",
       model->summary().held_out[0].error / model->summary().held_out[1].error);

  // Without a planner, so that millions of samples do not take minutes to make.
  system.planner = {};
  system.columns.reference.clear();
  system.steps = 199;
  system.start_range = {1, 0.25, 0.5, 0.5};
  for (const int samples : {80000, 800000, 8000000}) {
    write_logs(simulate(system, {.episodes = samples / 200}),
               scratch / fmt::format("{}.csv", samples));
  }
  system.steps = 99999;  // pykoop is slow on many short episodes.
  write_logs(simulate(system, {.episodes = 10}), scratch / "long.csv");
}

}  // namespace keedmd::bench
