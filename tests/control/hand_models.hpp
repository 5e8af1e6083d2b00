// Models that are written down, and not fitted, so that a test knows the truth about them.
#pragma once

#include <map>
#include <numbers>
#include <vector>

#include "control/frontiers.hpp"
#include "model/model_data.hpp"
#include "support.hpp"

namespace keedmd::testing {

/// s⁺ = system · [s, u], with logs that span ±2. The head of s is measured, and the rest is hidden.
inline ModelData linear_model(const Matrix& system, const Columns& columns) {
  const int n = count(columns.measured());
  const int m = system.cols() - system.rows();
  ModelData model = ModelData::of(Model::linear({Matrix(n, n), Matrix(n, m)}, 0.05, columns));
  model.embedding.hidden = system.rows() - n;
  model.lifting = Lifting::identity(system.rows(), Vector(n, 1.0));
  model.transition = system;
  model.range = stacked({as_row(Vector(n, -2.0)), as_row(Vector(n, 2.0))});
  return model;
}

/// Gives a linear model a map that starts out as the same model. `terms[i]` adds to row i.
inline ModelData with_map(ModelData model, NonlinearMap map = {},
                          std::vector<std::map<int, double>> terms = {}) {
  const Matrix& system = model.transition;
  map.lower.assign(system.cols(), -20);
  map.upper.assign(system.cols(), 20);
  map.centre.assign(system.cols(), 0);
  map.gain.assign(system.cols(), 1);
  map.row_starts = {0};
  terms.resize(system.rows());
  for (int i = 0; i < system.rows(); ++i) {
    for (int j = 0; j < system.cols(); ++j) terms[i][1 + j] += system(i, j);
    for (const auto& [entry, coefficient] : terms[i]) {
      map.entries.push_back(entry);
      map.coefficients.push_back(coefficient);
    }
    map.row_starts.push_back(count(map.entries));
  }
  model.nonlinear = std::move(map);
  return model;
}

/// The logs fill the band |a + b| ≤ 0.25 for |b| ≤ 1, and each state has an input of its own.
inline ModelData banded_model() {
  ModelData data = linear_model({{0.9, 0, 0.1, 0}, {0, 0.9, 0, 0.1}},
                                {.state = {"a", "b"}, .input = {"p", "q"}});
  detail::Run run{Matrix(4000, 2), Matrix(4000, 2), {}};
  Random random(1);
  for (int k = 0; k < run.samples(); ++k) {
    run.x(k, 1) = random.uniform(-1, 1);
    run.x(k, 0) = random.uniform(-0.25, 0.25) - run.x(k, 1);
  }
  data.range = {{-1.25, -1}, {1.25, 1}};
  data.frontiers = find_frontiers(data, {run});
  return data;
}

/// θ'' = 9.81 sin θ − 0.1 θ' + u, at zero when upright, by the semi-implicit Euler method.
inline ModelData pendulum_model() {
  constexpr double kDt = 0.05;
  constexpr int kSine = 7;
  const Matrix system{{1, kDt * (1 - 0.1 * kDt), kDt * kDt}, {0, 1 - 0.1 * kDt, kDt}};
  NonlinearMap map;
  map.angles = {0};
  ModelData model = with_map(
      linear_model(system, {.state = {"theta", "omega"}, .input = {"torque"}, .angle = {"theta"}}),
      map, {{{kSine, 9.81 * kDt * kDt}}, {{kSine, 9.81 * kDt}}});
  model.range = {{-std::numbers::pi, -8}, {std::numbers::pi, 8}};
  return model;
}

inline Vector pendulum_step(Values x, Values u) {
  const double speed = x[1] + 0.05 * (9.81 * std::sin(x[0]) - 0.1 * x[1] + u[0]);
  return {x[0] + 0.05 * speed, speed};
}

inline MpcOptions swing_up_options() {
  return {
      .horizon = 50, .Q = Matrix::diagonal({10, 0.1}), .R = {{0.05}}, .u_min = {-5}, .u_max = {5}};
}

}  // namespace keedmd::testing
