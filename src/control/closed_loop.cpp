#include "control/closed_loop.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "base/check.hpp"

namespace keedmd::detail {
namespace {

// aᵀ W a, over as many leading entries as W has rows.
double weighted_square(const Matrix& weight, Values a) {
  double sum = 0;
  for (int i = 0; i < weight.rows(); ++i) sum += a[i] * dot(weight.row(i), a.first(weight.cols()));
  return sum;
}

// a − b, where entries that b lacks are zero.
void subtract(Values a, Values b, Vector& difference) {
  difference.assign(a.begin(), a.end());
  for (int i = 0; i < std::min(count(a), count(b)); ++i) difference[i] -= b[i];
}

double trajectory_cost(const Trajectory& run, const Plant& plant, const Scenario& scenario,
                       const MpcOptions& objective) {
  double cost = 0;
  Vector error;
  for (int k = 0; k < scenario.steps; ++k) {
    const Matrix& reference = scenario.reference;
    subtract(run.states.row(k + 1), reference.rows_from(k + 1).first(reference.cols()), error);
    for (const int i : plant.angles) error[i] = std::remainder(error[i], 2 * std::numbers::pi);
    cost += weighted_square(objective.Q, error);
    subtract(run.inputs.row(k), objective.u_reference, error);
    cost += weighted_square(objective.R, error);
    if (k == 0 && scenario.initial_input.empty()) continue;
    subtract(run.inputs.row(k), k == 0 ? scenario.initial_input : run.inputs.row(k - 1), error);
    cost += weighted_square(objective.R_rate, error);
  }
  return std::isnan(cost) ? kInfinity : cost;
}

double bound_excess(const Matrix& states, const MpcOptions& objective) {
  double excess = 0;
  for (int k = 1; k < states.rows(); ++k) {
    for (int i = 0; i < count(objective.x_min); ++i)
      excess = std::max(excess, objective.x_min[i] - states(k, i));
    for (int i = 0; i < count(objective.x_max); ++i)
      excess = std::max(excess, states(k, i) - objective.x_max[i]);
  }
  return excess;
}

}  // namespace

ControlLaw never_failing(std::function<void(int k, Values y, std::span<double> u)> law) {
  return [law = std::move(law)](int k, Values y, std::span<double> u) {
    law(k, y, u);
    return Status::ok;
  };
}

Trajectory run_closed_loop(const Plant& plant, const ControlLaw& law, const Scenario& scenario,
                           const MpcOptions& objective) {
  Trajectory run{Matrix(scenario.steps + 1, count(scenario.start)),
                 Matrix(scenario.steps, plant.inputs)};
  std::ranges::copy(scenario.start, run.states.data());
  Random random = scenario.random;
  const int disturbances = scenario.disturbances.empty() ? 0 : scenario.disturbances.cols();
  Vector y(plant.measured);
  Vector acting(plant.inputs + disturbances);
  for (int k = 0; k < scenario.steps; ++k) {
    std::copy_n(run.states.row(k).data(), plant.measured, y.data());
    for (int i = 0; i < count(scenario.noise); ++i) y[i] += scenario.noise[i] * random.normal();
    if (law(k, y, run.inputs.row(k)) != Status::ok) ++run.failures;
    std::ranges::copy(run.inputs.row(k), acting.begin());
    if (disturbances > 0) {
      std::copy_n(scenario.disturbances.rows_from(k).data(), disturbances,
                  acting.data() + plant.inputs);
    }
    std::ranges::copy(plant.step(run.states.row(k), acting), run.states.row(k + 1).begin());
  }
  run.cost = trajectory_cost(run, plant, scenario, objective);
  run.excess = bound_excess(run.states, objective);
  return run;
}

Trajectory run_closed_loop(const Plant& plant, Mpc& mpc, const Scenario& scenario,
                           const MpcOptions& objective) {
  mpc.reset();
  if (!scenario.initial_input.empty()) mpc.set_initial_input(scenario.initial_input);
  Vector line;
  const ControlLaw law = [&](int k, Values y, std::span<double> u) {
    if (scenario.disturbances.empty()) return mpc.step(y, scenario.reference.rows_from(k), u);
    const Values forecast = scenario.disturbances.rows_from(k);
    line = joined(y, forecast.first(scenario.disturbances.cols()));
    return mpc.step(line, scenario.reference.rows_from(k), u, {}, forecast);
  };
  return run_closed_loop(plant, law, scenario, objective);
}

}  // namespace keedmd::detail
