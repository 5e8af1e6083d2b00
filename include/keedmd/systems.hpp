// Simulated plants, and the experiments that are run on them.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "keedmd/logs.hpp"
#include "keedmd/mpc.hpp"

namespace keedmd {

/// Any controller: writes the input u for the state x at step k.
using Law = std::function<void(int k, std::span<const double> x, std::span<double> u)>;

/// Prepares one logged run from a seed: writes its start, and returns the law that drives it.
using Explorer = std::function<Law(std::uint64_t seed, std::span<double> start)>;

/// A plant with its experiment. Fill one in to try keedmd on a simulation of your own.
struct System {
  using Derivative = std::function<void(std::span<const double> x, std::span<const double> u,
                                        std::span<double> dx)>;

  std::string name{};
  Columns columns{};  ///< As `simulate` writes them.
  Derivative derivative{};
  double dt = 0;
  Nominal nominal{};         ///< Complete.
  bool gain_varies = false;  ///< Whether the input's effect depends much on the state.

  int steps = 0;           ///< In one run.
  Vector start_range{};    ///< Runs start within this of the equilibrium.
  double exploration = 0;  ///< The standard deviation of the white noise added to each input.
  Vector box{};            ///< The states' half-ranges, for the paper's scaling.
  MpcOptions planner{};    ///< With no horizon, the reference is the equilibrium.
  MpcOptions controller{};
  Vector task_start{};  ///< Where the demonstration's task begins.

  int substeps = 4;     ///< Of the Runge-Kutta method, in one period.
  Explorer explorer{};  ///< If set, it makes the logs in place of the nominal law.
  Matrix set_points{};  ///< If set, a task follows these rows in place of a plan.

  /// The state one period later, with the input held.
  [[nodiscard]] Vector step(std::span<const double> x, std::span<const double> u) const;
  /// The nominal model's plan from `start` to the equilibrium, if the bounds allow one; or the set
  /// points, with `start` in the first row.
  [[nodiscard]] std::optional<Matrix> reference_from(std::span<const double> start) const;
};

/// analytic, pendulum, cart-pole, quadrotor, swing-up, reactor
Names system_names();
System built_in_system(std::string_view name);

struct SimulateOptions {
  int episodes = 40;
  std::uint64_t seed = 0;
  Vector sensor_noise{};  ///< Standard deviations, added to the logged states alone.
};

/// The nominal law, with exploration noise, tracks a plan from each of some random starts; or the
/// system's explorer makes the runs.
Logs simulate(const System& system, const SimulateOptions& options = {});

struct ClosedLoop {
  Episode episode{};
  double cost = 0;   ///< By the Q and R of the system's controller.
  int failures = 0;  ///< Steps whose status was not `ok`.
};

/// Drives the plant along `reference`, from its first row. An `Mpc` is reset first.
ClosedLoop track(const System& system, const Matrix& reference, const Law& law);
ClosedLoop track(const System& system, const Matrix& reference, Mpc& mpc);

}  // namespace keedmd
