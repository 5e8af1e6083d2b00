// Plants that are given by their map of one step, so that a model's true answer is known exactly.
#pragma once

#include <cmath>
#include <functional>

#include "support.hpp"

namespace keedmd::testing {

struct MapPlant {
  Columns columns;  ///< The measured states come first.
  Vector start_range;
  double input_range = 1;
  std::function<void(Vector& x, Values u)> step;
  int dead_time = 0;
};

inline constexpr double kMapPeriod = 0.05;

/// Upright at zero, by Euler's method.
inline MapPlant pendulum_map() {
  return {{.state = {"theta", "omega"}, .input = {"u"}, .angle = {"theta"}},
          {3, 4},
          5,
          [](Vector& x, Values u) {
            x = {x[0] + kMapPeriod * x[1],
                 x[1] + kMapPeriod * (9.81 * std::sin(x[0]) - 0.5 * x[1] + u[0])};
          }};
}

/// Two lags with the poles 0.9 and 0.7, and an offset. The second is hidden.
inline MapPlant lag_map(int dead_time) {
  return {{.state = {"y"}, .input = {"u"}},
          {1, 1},
          1,
          [](Vector& x, Values u) {
            x = {0.9 * x[0] + 0.1 * x[1] + 0.1 * u[0] + 0.05, 0.7 * x[1] + 0.3 * u[0]};
          },
          dead_time};
}

/// The same lags, with a loss that grows faster than the output does.
inline MapPlant heater_map() {
  return {{.state = {"y"}, .input = {"u"}}, {1, 1}, 1, [](Vector& x, Values u) {
            x = {0.9 * x[0] - 0.1 * std::pow(x[0], 3) + 0.3 * x[1], 0.7 * x[1] + 0.3 * u[0]};
          }};
}

struct MapExperiment {
  int episodes = 10;
  int steps = 100;
  double noise = 0;
  std::uint64_t seed = 1;
};

/// From random starts, under random levels that are held for a few steps.
inline Logs map_logs(const MapPlant& plant, const MapExperiment& experiment) {
  Logs logs{plant.columns};
  Random random(experiment.seed);
  const int measured = count(plant.columns.measured());
  for (int e = 0; e < experiment.episodes; ++e) {
    Episode& episode = logs.episodes.emplace_back(
        Episode{{}, Matrix(experiment.steps, measured), Matrix(experiment.steps, 1)});
    Vector x = plant.start_range;
    for (double& value : x) value *= random.uniform(-1, 1);
    double level = 0;
    for (int k = 0; k < experiment.steps; ++k) {
      if (k == 0 || random.below(5) == 0) level = plant.input_range * random.uniform(-1, 1);
      episode.time.push_back(k * kMapPeriod);
      episode.inputs(k, 0) = level;
      for (int i = 0; i < measured; ++i)
        episode.states(k, i) = x[i] + experiment.noise * random.normal();
      plant.step(x, episode.inputs.row(std::max(0, k - plant.dead_time)));
    }
  }
  return logs;
}

}  // namespace keedmd::testing
