#include "identify/state_space/proposers/subspace.hpp"

#include <algorithm>
#include <cmath>

#include "base/check.hpp"
#include "identify/state_space/lags.hpp"
#include "identify/state_space/tuning.hpp"
#include "linalg/decompose.hpp"
#include "model/stepper.hpp"

namespace keedmd::detail {
namespace {

// Without noise the lags are dependent. The ridge then spreads a state over many of them.
constexpr double kArxRidge = 1e-9;

// The outputs of the next `depth` samples with no further input, as rows of coefficients on the
// past [y_k … , u_{k−1} …]. `arx` gives y_{k+1} from that same past.
Matrix free_response(const Matrix& arx, int inputs, int depth) {
  const int outputs = arx.rows();
  Matrix shift(arx.cols(), arx.cols());
  set_block(shift, 0, 0, arx);
  set_block(shift, outputs, 0, Matrix::identity((depth - 1) * outputs));
  set_block(shift, depth * outputs + inputs, depth * outputs,
            Matrix::identity((depth - 1) * inputs));
  std::vector<Matrix> steps{arx};
  while (count(steps) < depth) steps.push_back(steps.back() * shift);
  return stacked(steps);
}

// The hidden states as rows of coefficients on the past, from the covariance of [past, u, y⁺].
Matrix principal_predictions(const Matrix& covariance, int outputs, int inputs, int depth,
                             int most) {
  const int size = depth * (outputs + inputs);
  const int causes = size + inputs;
  const Matrix arx =
      transpose(solve_ridge(block(covariance, 0, 0, causes, causes),
                            block(covariance, 0, causes, causes, outputs), kArxRidge));

  // Less what the present outputs tell, and with each prediction scaled by its own spread.
  const Matrix of_past = block(covariance, 0, 0, size, size);
  Matrix response = free_response(column_range(arx, 0, size), inputs, depth);
  response = scaled(equilibration(times_transposed(response * of_past, response)), response, {});
  const Matrix told = solve_ridge(block(of_past, 0, 0, outputs, outputs),
                                  times_transposed(row_range(of_past, 0, outputs), response), 0);
  set_block(response, 0, 0, column_range(response, 0, outputs) - transpose(told));
  const Matrix spread = symmetrized(times_transposed(response * of_past, response));
  std::vector<Matrix> rows{Matrix(0, size)};
  if (!all_finite(spread.values())) return rows[0];
  const SymmetricEigen components = symmetric_eigen(spread);
  constexpr double kRounding = 1e-11;
  for (int c = spread.rows() - 1; c >= 0 && count(rows) <= most; --c) {
    if (!(components.values[c] > kRounding)) break;
    // Three standard deviations then reach about as far as the scaled outputs do.
    rows.push_back((1 / (3 * std::sqrt(components.values[c]))) *
                   (row_range(components.vectors, c, 1) * response));
  }
  return stacked(rows);
}

// Reflects each mode that lies beyond this radius, and leaves the others as they are.
Matrix with_modes_within(Matrix A, double radius) {
  for (const Complex pole : eigenvalues(A)) {
    if (std::abs(pole) < radius || pole.imag() < 0) continue;
    const auto basis = [&](const Matrix& a) {
      const InvariantRows rows = invariant_rows(a, {pole});
      if (pole.imag() > 0) return stacked({rows.real, rows.imaginary});
      return max_abs(rows.real) > max_abs(rows.imaginary) ? rows.real : rows.imaginary;
    };
    const Matrix left = basis(A);
    const Matrix right = transpose(basis(transpose(A)));
    A += (std::pow(radius / std::abs(pole), 2) - 1) * (A * right * solve(left * right, left));
  }
  return A;
}

}  // namespace

Subspace::Subspace(const Records& records, std::vector<int> dead_time, Matrix feedthrough,
                   int most_hidden)
    : records_(records), dead_time_(std::move(dead_time)), feedthrough_(std::move(feedthrough)) {
  const Runs runs = acting_runs(records.runs, dead_time_, feedthrough_);
  const int p = records.outputs();
  const int m = records.inputs();
  const int values =
      std::min(tuning::kMostLaggedValues, records.samples() / tuning::kSamplesPerLaggedValue);
  const int depth = std::max(2, std::min({kMaxDelays, values / (p + m), longest_run(runs) / 6}));
  const std::vector<Lag> past = lag_range(&Run::x, p, 0, depth) + lag_range(&Run::u, m, 1, depth + 1);
  const int size = count(past);

  // The samples have a next one, which lies at lag −1.
  std::vector<Span> samples = samples_with_past(runs, depth + 1, tuning::kFinalSamples);
  if (count(samples) < 2 * size) return;
  for (Span& sample : samples) --sample.start;
  const Matrix rows =
      lag_rows(runs, samples, past + lag_range(&Run::u, m, 0, 1) + lag_range(&Run::x, p, -1, 0));
  const Matrix hidden =
      principal_predictions(partial_covariance(rows, 0), p, m, depth, most_hidden);
  found_ = hidden.rows();

  const Matrix projection = stacked({row_range(Matrix::identity(size), 0, p), hidden});
  const auto states_at = [&](const std::vector<Span>& at) {
    return times_transposed(lag_rows(runs, at, past), projection);
  };
  Matrix all = side_by_side(Matrix(rows.rows(), 1, Vector(rows.rows(), 1.0)),
                            side_by_side(column_range(rows, size, m), states_at(samples)));
  for (Span& sample : samples) ++sample.start;
  all = side_by_side(all, states_at(samples));
  moments_ = Matrix(all.cols(), all.cols());
  add_gram(all, moments_);
  moments_ = (1.0 / all.rows()) * moments_;
  starts_ = states_at(records.segments);
}

StateSpace Subspace::model(int hidden, bool stable) const {
  const int p = records_.outputs();
  const int m = records_.inputs();
  const int n = p + hidden;
  const int causes = 1 + m + n;
  const int next_at = 1 + m + p + found_;
  const Matrix cross = block(moments_, 0, next_at, causes, n);
  Matrix fitted = transpose(solve_ridge(block(moments_, 0, 0, causes, causes), cross, 0));
  Matrix residual = symmetrized(block(moments_, next_at, next_at, n, n) - fitted * cross);
  for (int i = 0; i < p; ++i)
    residual(i, i) = std::abs(residual(i, i)) + std::pow(records_.resolution[i], 2);
  if (stable) set_block(fitted, 0, 1 + m, with_modes_within(column_range(fitted, 1 + m, n), 1 - 1.0 / records_.samples()));

  StateSpace model{.outputs = p, .states = n, .redundant = hidden * n, .stable = stable};
  for (int i = 0; i < n; ++i) {
    model.add_term(i, {}, fitted(i, 0), Parameter::kept);
    for (int j = 0; j < m; ++j)
      model.add_term(i, {model.tap({j, dead_time_[j]})}, fitted(i, 1 + j), Parameter::kept);
    for (int j = 0; j < n; ++j)
      model.add_term(i, {{Variable::state, j}}, fitted(i, 1 + m + j), Parameter::kept);
  }
  // The innovations form, in which the outputs' one-step errors drive every state.
  const Matrix shocks =
      times_transposed(column_range(residual, 0, p), whitener(block(residual, 0, 0, p, p), 0));
  Vector noise;
  for (int c = 0; c < p; ++c) {
    model.add_shock(c, shocks(c, c));
    for (int i = c + 1; i < n; ++i) {
      model.parameters.push_back(
          {Parameter::loading, i, {}, shocks(i, c) / shocks(c, c), Parameter::kept, c});
    }
    noise.push_back(tuning::kFirstNoiseShare * shocks(c, c));
  }
  add_sensors(model, records_, noise, feedthrough_);
  complete_starts(model, records_);
  for (int s = 0; s < count(model.starts); ++s)
    std::copy_n(starts_.row(s).data(), n, model.starts[s].data());
  return model;
}

}  // namespace keedmd::detail
