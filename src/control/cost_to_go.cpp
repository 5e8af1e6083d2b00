#include "control/cost_to_go.hpp"

#include "math/algebra.hpp"
#include "math/check.hpp"
#include "math/linear_systems.hpp"

namespace keedmd::detail {
namespace {

Matrix copy_of(const double* values, int rows, int cols) {
  return Matrix(rows, cols, Vector(values, values + rows * cols));
}

}  // namespace

CostToGo::CostToGo(const Matrix& system, const runtime::Problem<double>& problem)
    : problem_(problem), transition_(problem.carried(), problem.carried() + problem.inputs) {
  const auto& p = problem;
  const int n = p.states;
  const int m = p.inputs;
  const int input_at = p.carried();
  set_block(transition_, 0, 0, column_range(system, 0, p.lifted));
  set_block(transition_, 0, input_at, column_range(system, p.lifted, m));
  set_block(transition_, 0, p.disturbance_at(), Matrix::identity(p.disturbances()));
  set_block(transition_, p.lifted, input_at, Matrix::identity(m));
  set_block(transition_, p.one_at(), p.one_at(), Matrix::identity(p.carried() - p.one_at()));

  // Each signal less its reference, in terms of what is carried and the input.
  Matrix errors(p.signals(), transition_.cols());
  for (int i = 0; i < m; ++i) {
    errors(i, input_at + i) = errors(m + i, input_at + i) = 1;
    errors(i, p.reference_at() + n + i) = errors(m + i, p.lifted + i) = -1;
  }
  set_block(errors, 2 * m, 0, row_range(transition_, 0, n));
  set_block(errors, 2 * m + n, 0,
            copy_of(p.output_rows, p.outputs, p.lifted) * row_range(transition_, 0, p.lifted));
  for (int i = 0; i < n; ++i) errors(2 * m + i, p.reference_at() + i) = -1;
  for (int i = 0; i < p.outputs; ++i) errors(2 * m + n + i, p.one_at()) = -p.output_targets[i];
  stage_ = transposed_times(errors, copy_of(p.weights, p.signals(), p.signals()) * errors);
}

Matrix CostToGo::of_state_error(const Matrix& weight) const {
  Matrix error(problem_.states, problem_.carried());
  set_block(error, 0, 0, Matrix::identity(problem_.states));
  set_block(error, 0, problem_.reference_at(), -1.0 * Matrix::identity(problem_.states));
  return transposed_times(error, weight * error);
}

Matrix CostToGo::infinite_horizon() const {
  constexpr int kMostSteps = 200000;
  constexpr int kStride = 64;  // Longer than any delay, which holds the gain still at first.
  Policy policy{Matrix(problem_.carried(), problem_.carried()),
                Matrix(problem_.inputs, problem_.carried())};
  for (int step = 0; step < kMostSteps && all_finite(policy.cost.values()); step += kStride) {
    const Matrix before = policy.gain;
    for (int k = 0; k < kStride; ++k) policy = riccati_step(transition_, stage_, policy.cost);
    if (max_abs(policy.gain - before) <= 1e-9 * max_abs(policy.gain)) return policy.cost;
  }
  fail(
      "riccati_terminal: the Riccati equation has no solution, because the model has a mode that "
      "costs something and that the inputs cannot stabilise. Give Q_terminal instead.");
}

Matrix CostToGo::first_gain(const Matrix& terminal) const {
  Policy policy{terminal.empty() ? Matrix(problem_.carried(), problem_.carried()) : terminal, {}};
  for (int k = 0; k < problem_.horizon; ++k)
    policy = riccati_step(transition_, stage_, policy.cost);
  return column_range(policy.gain, 0, problem_.one_at());
}

}  // namespace keedmd::detail
