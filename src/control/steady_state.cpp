#include "control/steady_state.hpp"

#include <algorithm>

#include "linalg/decompose.hpp"

namespace keedmd::detail {
namespace {

// Relative to the largest weight. They pick one steady state where several cost the same, and the
// nearest thing to one where there is none.
constexpr double kTieBreak = 1e-9;
constexpr double kLeastPivot = 1e-14;

// The state that entry i of the extended state is, or is a past sample of; else −1.
int state_behind(const Embedding& embedding, int i) {
  const int n = embedding.states();
  if (i >= embedding.past_inputs_at()) return -1;
  return i < n ? i : n - embedding.measured + (i - n) % embedding.measured;
}

// [s, u] at rest, as a linear function of what a stage carries: the solution of the optimality
// conditions, in units of the spans.
Matrix steady_state(const runtime::Problem<double>& p, const Embedding& embedding,
                    const Matrix& tangent, Values spans) {
  const int n = p.states;
  const int m = p.inputs;
  const int size = embedding.size();
  const Matrix all(p.signals(), p.signals(),
                   Vector(p.weights, p.weights + p.signals() * p.signals()));
  Matrix weights(size + m, size + m);
  set_block(weights, 0, 0, block(all, 2 * m, 2 * m, n, n));
  set_block(weights, size, size, block(all, 0, 0, m, m));
  Matrix wanted(size + m, p.carried());
  set_block(wanted, 0, p.reference_at(), Matrix::identity(n));
  set_block(wanted, size, p.reference_at() + n, Matrix::identity(m));

  Vector unit(size + m, 1.0);
  for (int i = 0; i < embedding.past_inputs_at(); ++i) unit[i] = spans[state_behind(embedding, i)];
  for (int i = 0; i < m; ++i) unit[size + i] = spans[n + i];
  weights = scaled(unit, weights, unit);
  weights = (1 / std::max(max_abs(weights), 1e-300)) * weights;
  for (int i = 0; i < size + m; ++i) weights(i, i) += i < n || i >= size ? kTieBreak : kLeastPivot;

  Matrix rest = column_range(tangent, 1, size + m);
  Matrix known(size, p.carried());
  for (int i = 0; i < size; ++i) {
    rest(i, i) -= 1;
    known(i, p.one_at()) = tangent(i, 0);
    if (p.with_offset) known(i, p.offset_at() + i) = 1;
  }
  set_block(known, 0, p.carried() - p.disturbances,
            column_range(tangent, 1 + size + m, p.disturbances));
  const Vector row_unit = reciprocal(Values(unit).first(size));
  rest = scaled(row_unit, rest, unit);
  const Matrix conditions = stacked({side_by_side(weights, transpose(rest)),
                                     side_by_side(rest, -kLeastPivot * Matrix::identity(size))});
  const Matrix right =
      stacked({weights * scaled(reciprocal(unit), wanted, {}), -1.0 * scaled(row_unit, known, {})});
  return scaled(unit, row_range(solve(conditions, right), 0, size + m), {});
}

}  // namespace

Matrix about_steady_state(const runtime::Problem<double>& problem, const Embedding& embedding,
                          const Matrix& terminal, const Matrix& tangent, Values spans) {
  const int size = embedding.size();
  const Matrix target = steady_state(problem, embedding, tangent, spans);
  Matrix error(problem.one_at(), problem.carried());
  for (int i = 0; i < size + problem.inputs; ++i) {
    const int at = i < size ? i : problem.lifted + i - size;
    const int state = state_behind(embedding, i);
    if (state >= 0 && problem.weights[(2 * problem.inputs + state) * (problem.signals() + 1)] > 0) {
      error(at, problem.reference_at() + state) = -1;
    } else {
      set_block(error, at, 0, -1.0 * row_range(target, i, 1));
    }
    error(at, at) = 1;
  }
  return transposed_times(error, block(terminal, 0, 0, problem.one_at(), problem.one_at()) * error);
}

}  // namespace keedmd::detail
