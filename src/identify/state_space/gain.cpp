#include "identify/state_space/gain.hpp"

#include <algorithm>
#include <cmath>

#include "linalg/decompose.hpp"

namespace keedmd::detail {

Matrix mean_tangent(const StateSpace& model, const Equations& equations, const Matrix& slopes) {
  Matrix tangent(model.states, slopes.cols());
  for (int i = 0; i < count(model.parameters); ++i) {
    const Parameter& p = model.parameters[i];
    if (p.role != Parameter::term) continue;
    for (int j = 0; j < slopes.cols(); ++j)
      tangent(p.row, j) += p.value * slopes(equations.entry(i), j);
  }
  return model.summed(tangent);
}

std::optional<SteadyKalman> kalman_filter(const StateSpace& model, const Matrix& A) {
  constexpr double kRounding = 1e-7;  // Of the pole of an integrator.
  if (!all_finite(A.values()) || (model.stable && !(spectral_radius(A) < 1 + kRounding)))
    return std::nullopt;
  Vector variances = model.sensor_noise();
  for (double& value : variances) value *= value;
  return steady_kalman(A, model.process_noise(), variances);
}

GainSlopes differentiate_gain(const StateSpace& model, const Equations& equations,
                              const Matrix& slopes, const SteadyKalman& filter,
                              const std::vector<int>& parameters, int width) {
  const int n = model.states;
  const int p = model.outputs;
  const Matrix A = column_range(mean_tangent(model, equations, slopes), 0, n);
  const Matrix pulled = times_transposed(column_range(slopes, 0, n) * filter.covariance, A);
  const Matrix reach = transpose(model.summed(Matrix::identity(n)));
  const Matrix shocks = transpose(model.shock_matrix());
  const Matrix driven = transpose(A * filter.gain);
  Vector sizes(shocks.rows());
  for (const Parameter& own : model.parameters) {
    if (own.role == Parameter::shock) sizes[own.column] = std::exp(own.value);
  }

  // Each parameter drives the covariance by a bᵀ + b aᵀ.
  std::vector<int> active;
  Vector drives;
  const auto drive = [&](int column, double factor, Values a, Values b) {
    if (dot(b, b) == 0) return;
    active.push_back(column);
    for (int i = 0; i < n; ++i) {
      for (int j = 0; j < n; ++j) drives.push_back(factor * (a[i] * b[j] + b[i] * a[j]));
    }
  };
  GainSlopes result{Sensitivity(n * p, width), Matrix(count(parameters), p * p)};
  for (int c = 0; c < count(parameters); ++c) {
    const Parameter& own = model.parameters[parameters[c]];
    if (own.role == Parameter::term) {
      drive(c, 1, reach.row(own.row), pulled.row(equations.entry(parameters[c])));
    } else if (own.role == Parameter::loading) {
      drive(c, sizes[own.column], reach.row(own.row), shocks.row(own.column));
    } else if (own.role == Parameter::shock) {
      drive(c, 1, shocks.row(own.column), shocks.row(own.column));
    } else if (own.role == Parameter::sensor) {
      const double variance = std::exp(2 * own.value);
      result.innovation(c, own.row * (p + 1)) = 2 * variance;
      if (const Values row = driven.row(own.row); dot(row, row) > 0) {
        drive(c, variance, row, row);
      } else {
        drive(c, 0, reach.row(0), reach.row(0));
      }
    }
  }
  Matrix stack(count(active) * n, n, std::move(drives));
  solve_lyapunov(filter.decay, stack);

  const Matrix precision = solve_positive(filter.innovation, Matrix::identity(p));
  for (int a = 0; a < count(active); ++a) {
    const std::span<double> row = result.innovation.row(active[a]);
    const Matrix innovation =
        Matrix(p, p, Vector(row.begin(), row.end())) + block(stack, a * n, 0, p, p);
    std::ranges::copy(innovation.values(), row.begin());
    const Matrix gain = (block(stack, a * n, 0, n, p) - filter.gain * innovation) * precision;
    for (int e = 0; e < n * p; ++e)
      result.gain.row(e)[active[a]] = static_cast<float>(gain.values()[e]);
  }
  return result;
}

}  // namespace keedmd::detail
