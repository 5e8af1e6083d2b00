// The paper's experiment on a simulated plant: log, fit every method, predict, and control.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "keedmd/fit.hpp"
#include "keedmd/systems.hpp"

namespace keedmd::detail {

struct Contender {
  std::string name;
  std::optional<Model> model{};  ///< None for the predictor that always answers the equilibrium.
  /// Root mean squares over all states: of rollouts as long as the controller's horizon, from every
  /// sample of the new runs; and of rollouts over a whole run, from its start.
  double short_error = 0;
  double long_error = 0;
  Vector error_by_step{};  ///< Of the long rollouts.
  std::optional<ClosedLoop> task{};
};

struct Demo {
  System system;
  std::uint64_t seed = 0;
  Logs training;
  Logs test;
  Matrix reference;                   ///< Of the task.
  std::vector<Contender> contenders;  ///< The nominal model first, and the zero predictor last.
  int best = 0;                       ///< The contender whose model and report are written.
  std::string best_flags{};           ///< What `keedmd fit` needs for it, beyond the defaults.
};

Demo run_demo(const System& system, std::uint64_t seed, const ProgressCallback& progress);

/// New runs, unrelated to those that any seed gives for training.
Logs test_logs(const System& system, std::uint64_t seed);

/// The root mean square of the entries.
double overall(const Vector& errors);

}  // namespace keedmd::detail
