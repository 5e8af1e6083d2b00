// Textbook plants, each hard for a linear model in its own way, with their logs and control tasks.
// They repeat loops/textbook.py, for the benchmarks that must run inside the library's process.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "control/closed_loop.hpp"
#include "keedmd/systems.hpp"
#include "sim/excitation.hpp"

namespace keedmd::bench {

struct TestPlant {
  std::string name;
  Columns columns;  ///< The measured states come first in the state. The others are hidden.
  int states = 0;
  System::Derivative derivative;  ///< Its u holds the inputs, and then the disturbances.
  double dt = 0;
  int substeps = 2;
  int dead_time = 0;  ///< Samples by which the inputs act late.
  MpcOptions controller;

  int episodes = 0;  ///< Of the logs.
  int steps = 0;
  Explorer explorer{};
  std::optional<detail::HeldLevels> disturbances{};

  std::vector<detail::Scenario> tasks{};
};

Names test_plant_names();
TestPlant test_plant(std::string_view name);

/// The tasks' total cost under the same MPC with the true equations, from optima.json.
double optimum(const TestPlant& plant);

struct Experiment {
  Logs logs;
  Vector noise;  ///< The sensors' standard deviations.
};

/// `noise` is a share of each measured column's standard deviation.
Experiment collect_logs(const TestPlant& plant, std::uint64_t seed, double noise);

/// One run for each task, with the same sensors. `watch` is called after each step of `mpc`.
std::vector<detail::Trajectory> run_tasks(const TestPlant& plant, Mpc& mpc, const Vector& noise,
                                          std::uint64_t seed,
                                          const std::function<void()>& watch = {});

}  // namespace keedmd::bench
