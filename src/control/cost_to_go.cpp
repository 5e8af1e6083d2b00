#include "control/cost_to_go.hpp"

#include <utility>

#include "linalg/algebra.hpp"
#include "linalg/linear_systems.hpp"
#include "model/model_data.hpp"

namespace keedmd::detail {
namespace {

Matrix copy_of(const double* values, int rows, int cols) {
  return Matrix(rows, cols, Vector(values, values + rows * cols));
}

// With the references at zero, the state is [z, last input]. `system` may cover the head of z
// alone.
class Regulator {
 public:
  Regulator(const runtime::Problem<double>& p, const Matrix& system)
      : transition_(system.cols(), system.cols() + p.inputs) {
    const int size = system.rows();
    const int m = p.inputs;
    set_block(transition_, 0, 0, column_range(system, 0, size));
    set_block(transition_, 0, size + m,
              stacked({column_range(system, size, m), Matrix::identity(m)}));
    const Matrix input = row_range(transition_, size, m);
    Matrix rate = input;
    set_block(rate, 0, size, -1.0 * Matrix::identity(m));
    const Matrix outputs = column_range(copy_of(p.output_rows, p.outputs, p.lifted), 0, size);
    const Matrix signals = stacked({input, rate, row_range(transition_, 0, p.states),
                                    outputs * row_range(transition_, 0, size)});
    stage_ = transposed_times(signals, copy_of(p.weights, p.signals(), p.signals()) * signals);
  }

  [[nodiscard]] Policy nothing() const {
    return {Matrix(transition_.rows(), transition_.rows()), {}};
  }

  [[nodiscard]] Policy earlier(Policy policy, int steps) const {
    for (int k = 0; k < steps; ++k) policy = riccati_step(transition_, stage_, policy.cost);
    return policy;
  }

 private:
  Matrix transition_;
  Matrix stage_;
};

}  // namespace

Matrix state_terminal(const runtime::Problem<double>& problem, const Matrix& weight) {
  Matrix error(problem.states, problem.carried());
  set_block(error, 0, 0, Matrix::identity(problem.states));
  set_block(error, 0, problem.reference_at(), -1.0 * Matrix::identity(problem.states));
  return transposed_times(error, weight * error);
}

std::optional<Matrix> riccati_terminal(const runtime::Problem<double>& problem,
                                       const Embedding& embedding, const Matrix& linear) {
  // Each entry of [extended state, last input], less the reference that it stands beside.
  const int n = problem.states;
  const int size = embedding.size();
  Matrix error(size + problem.inputs, problem.carried());
  for (int i = 0; i < error.rows(); ++i) {
    const int input = i - embedding.past_inputs_at();
    const int state = i < n ? i : n - embedding.measured + (i - n) % embedding.measured;
    error(i, i < size ? i : problem.lifted + i - size) = 1;
    error(i, problem.reference_at() + (input < 0 ? state : n + input % problem.inputs)) = -1;
  }

  constexpr int kMostSteps = 200000;
  constexpr int kStride = 64;  // Longer than any delay, which holds the gain still at first.
  const Regulator regulator(problem, linear);
  Policy policy = regulator.earlier(regulator.nothing(), kStride);
  for (int step = 0; step < kMostSteps && all_finite(policy.cost.values()); step += kStride) {
    const Matrix before = policy.gain;
    policy = regulator.earlier(policy, kStride);
    if (max_abs(policy.gain - before) <= 1e-9 * max_abs(policy.gain))
      return transposed_times(error, policy.cost * error);
  }
  return std::nullopt;
}

Model riccati_model(const Model& model) {
  if (ModelData::of(model).riccati_transition.empty()) return model;
  ModelData data = ModelData::of(model);
  data.transition = std::exchange(data.riccati_transition, {});
  return ModelData::wrap(std::move(data));
}

Matrix first_gain(const runtime::Problem<double>& problem, const Matrix& system,
                  const Matrix& terminal) {
  const Regulator regulator(problem, system);
  const int size = problem.one_at();
  return regulator
      .earlier(
          terminal.empty() ? regulator.nothing() : Policy{block(terminal, 0, 0, size, size), {}},
          problem.horizon)
      .gain;
}

}  // namespace keedmd::detail
