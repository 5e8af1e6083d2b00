#include "identify/state_space/likelihood/gain.hpp"

#include <algorithm>
#include <cmath>

#include "identify/state_space/tuning.hpp"
#include "linalg/decompose.hpp"
#include "runtime/dense.hpp"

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
  // An integrator's pole is 1 but for rounding, and a nonlinear model's tangent is only a mean.
  const double most = model.is_linear() ? 1 + 1e-7 : 1 + 10 / tuning::kSlowestMode;
  if (!all_finite(A.values()) || (model.stable && !(spectral_radius(A) < most)))
    return std::nullopt;
  Vector variances = model.sensor_noise();
  for (double& value : variances) value *= value;
  return steady_kalman(A, model.process_noise(), variances);
}

GainSlopes differentiate_gain(const StateSpace& model, const Equations& equations,
                              const Matrix& slopes, const Matrix& A, const SteadyKalman& filter,
                              const std::vector<int>& parameters, int width) {
  const int n = model.states;
  const int p = model.outputs;
  const Matrix pulled = times_transposed(column_range(slopes, 0, n) * filter.covariance, A);
  const Matrix reach = transpose(model.summed(Matrix::identity(n)));
  const Matrix shocks = transpose(model.shock_matrix());
  const Matrix driven = transpose(A * filter.gain);
  Vector sizes(shocks.rows());
  for (const Parameter& own : model.parameters) {
    if (own.role == Parameter::shock) sizes[own.column] = std::exp(own.value);
  }

  // Each parameter drives the covariance by a bᵀ + b aᵀ.
  const int size = count(parameters);
  Matrix left(size, n);
  Matrix right(size, n);
  GainSlopes result{Sensitivity(n * p, width), Matrix(size, p * p)};
  for (int c = 0; c < size; ++c) {
    const auto drive = [&](double factor, Values a, Values b) {
      runtime::add_scaled(factor, a.data(), n, &left(c, 0));
      std::ranges::copy(b, &right(c, 0));
    };
    const Parameter& own = model.parameters[parameters[c]];
    if (own.role == Parameter::term) {
      drive(1, reach.row(own.row), pulled.row(equations.entry(parameters[c])));
    } else if (own.role == Parameter::loading) {
      drive(sizes[own.column], reach.row(own.row), shocks.row(own.column));
    } else if (own.role == Parameter::shock) {
      drive(1, shocks.row(own.column), shocks.row(own.column));
    } else if (own.role == Parameter::sensor) {
      const double variance = std::exp(2 * own.value);
      result.innovation(c, own.row * (p + 1)) = 2 * variance;
      drive(variance, driven.row(own.row), driven.row(own.row));
    }
  }
  if (size == 0) return result;

  // Only the covariance's first p columns matter, so the adjoint equation is solved for each entry
  // of those, rather than the equation itself for each parameter.
  Matrix adjoints(n * p * n, n);
  for (int e = 0; e < n * p; ++e) {
    adjoints(e * n + e / p, e % p) += 1;
    adjoints(e * n + e % p, e / p) += 1;
  }
  solve_lyapunov(transpose(filter.decay), adjoints);
  Matrix changes(size, n * p);
  for (int e = 0; e < n * p; ++e) {
    const Matrix half = right * row_range(adjoints, e * n, n);
    for (int c = 0; c < size; ++c) changes(c, e) = dot(left.row(c), half.row(c));
  }
  result.innovation += column_range(changes, 0, p * p);

  const Matrix precision = solve_positive(filter.innovation, Matrix::identity(p));
  const auto as_matrix = [](Values entries, int rows, int cols) {
    return Matrix(rows, cols, Vector(entries.begin(), entries.end()));
  };
  for (int c = 0; c < size; ++c) {
    const Matrix gain = (as_matrix(changes.row(c), n, p) -
                         filter.gain * as_matrix(result.innovation.row(c), p, p)) *
                        precision;
    for (int e = 0; e < n * p; ++e) result.gain.row(e)[c] = static_cast<float>(gain.values()[e]);
  }
  return result;
}

}  // namespace keedmd::detail
