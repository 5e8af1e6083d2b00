#include "identify/state_space/proposers/subspace.hpp"

#include <algorithm>
#include <cmath>

#include "base/check.hpp"
#include "base/parallel.hpp"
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

// What the past adds to each later prediction of the ARX model itself, given the samples between.
Matrix predictor_response(const Matrix& arx, int inputs, int depth) {
  const int outputs = arx.rows();
  Matrix response(depth * outputs, arx.cols());
  for (int ahead = 0; ahead < depth; ++ahead) {
    const int left = depth - ahead;
    set_block(response, ahead * outputs, 0, column_range(arx, ahead * outputs, left * outputs));
    set_block(response, ahead * outputs, depth * outputs,
              column_range(arx, depth * outputs + ahead * inputs, left * inputs));
  }
  return response;
}

// The hidden states as rows of coefficients on the past, whose covariance is `of_past`: the
// principal components of what the present outputs leave of these predictions.
Matrix principal_predictions(Matrix response, const Matrix& of_past, int outputs, int most) {
  const int size = of_past.rows();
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

// The slope of a pole's modulus by each entry of A, from its left and right eigenvectors.
Matrix modulus_slope(const Matrix& A, Complex pole) {
  const InvariantRows left = invariant_rows(A, {pole});
  const InvariantRows right = invariant_rows(transpose(A), {pole});
  const auto entry = [](const InvariantRows& rows, int i) {
    return Complex(rows.real(0, i), rows.imaginary(0, i));
  };
  Complex overlap;
  for (int i = 0; i < A.rows(); ++i) overlap += entry(left, i) * entry(right, i);
  Matrix slope(A.rows(), A.rows());
  for (int i = 0; i < A.rows(); ++i) {
    for (int j = 0; j < A.rows(); ++j)
      slope(i, j) = std::real(std::abs(pole) / pole * entry(left, i) * entry(right, j) / overlap);
  }
  return slope;
}

// Moves the poles of a regression [… A] within this radius, by short steps of Newton's method that
// each cost the fit least. A pole that the logs hardly determine then moves almost for nothing.
Matrix with_poles_within(Matrix fitted, const Matrix& residual, const Matrix& moments,
                         double radius) {
  constexpr int kMostSteps = 200;
  constexpr double kLongestStep = 0.02;
  const int n = fitted.rows();
  const Matrix precision =
      row_range(solve_ridge(moments, Matrix::identity(moments.rows()), 0), moments.rows() - n, n);
  for (int step = 0; step < kMostSteps && all_finite(fitted.values()); ++step) {
    const Matrix A = column_range(fitted, fitted.cols() - n, n);
    const Complex pole =
        std::ranges::max(eigenvalues(A), {}, [](Complex z) { return std::abs(z); });
    if (std::abs(pole) < (1 + radius) / 2) break;
    const Matrix slope = modulus_slope(A, pole);
    const Matrix direction = residual * slope * precision;
    const double effect =
        dot(slope.values(), column_range(direction, fitted.cols() - n, n).values());
    fitted +=
        -std::min(kLongestStep * std::abs(pole), std::abs(pole) - radius) / effect * direction;
  }
  return fitted;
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
  const std::vector<Lag> past =
      lag_range(&Run::x, p, 0, depth) + lag_range(&Run::u, m, 1, depth + 1);
  const int size = count(past);

  // The samples have a next one, which lies at lag −1.
  std::vector<Span> samples = samples_with_past(runs, depth + 1, tuning::kFinalSamples);
  if (count(samples) < 2 * size) return;
  for (Span& sample : samples) --sample.start;
  const Matrix rows =
      lag_rows(runs, samples, past + lag_range(&Run::u, m, 0, 1) + lag_range(&Run::x, p, -1, 0));
  const Matrix covariance = partial_covariance(rows, 0);
  const int causes = size + m;
  const Matrix cross = block(covariance, 0, causes, causes, p);
  const Matrix fitted =
      transpose(solve_ridge(block(covariance, 0, 0, causes, causes), cross, kArxRidge));
  // As it would be on new samples (Akaike, 1969).
  innovation_ = ((rows.rows() + 1.0 * causes) / (rows.rows() - causes)) *
                symmetrized(block(covariance, causes, causes, p, p) - fitted * cross);
  const Matrix arx = column_range(fitted, 0, size);
  const Matrix of_past = block(covariance, 0, 0, size, size);
  std::vector<Span> later = samples;
  for (Span& sample : later) ++sample.start;
  const Matrix next = lag_rows(runs, later, past);
  const Matrix known =
      side_by_side(Matrix(rows.rows(), 1, Vector(rows.rows(), 1.0)), column_range(rows, size, m));

  parallel_for(kWeightings, [&](int weighting) {
    Matrix response =
        weighting == 0 ? free_response(arx, m, depth)
                       : predictor_response(scaled(equilibration(innovation_), arx, {}), m, depth);
    if (weighting == 0)
      response =
          scaled(equilibration(times_transposed(response * of_past, response)), response, {});
    const Matrix hidden = principal_predictions(response, of_past, p, most_hidden);
    const Matrix projection = stacked({row_range(Matrix::identity(size), 0, p), hidden});
    const Matrix all =
        side_by_side(known, side_by_side(times_transposed(column_range(rows, 0, size), projection),
                                         times_transposed(next, projection)));
    Matrix moments(all.cols(), all.cols());
    add_gram(all, moments);
    states_[weighting] = {hidden.rows(), (1.0 / all.rows()) * moments,
                          times_transposed(lag_rows(runs, records.segments, past), projection)};
  });
}

int Subspace::most_hidden() const { return std::ranges::min(states_, {}, &States::hidden).hidden; }

double Subspace::shortfall(const StateSpace& model) const {
  return std::log(determinant(solve(innovation_, model.innovation))) / 2;
}

StateSpace Subspace::model(int hidden, int weighting, bool stable) const {
  const auto& [found, moments, starts] = states_[weighting];
  const int p = records_.outputs();
  const int m = records_.inputs();
  const int n = p + hidden;
  const int causes = 1 + m + n;
  const int next_at = 1 + m + p + found;
  const Matrix cross = block(moments, 0, next_at, causes, n);
  Matrix fitted = transpose(solve_ridge(block(moments, 0, 0, causes, causes), cross, 0));
  Matrix residual = symmetrized(block(moments, next_at, next_at, n, n) - fitted * cross);
  for (int i = 0; i < p; ++i)
    residual(i, i) = std::abs(residual(i, i)) + std::pow(records_.resolution[i], 2);
  if (stable)
    fitted = with_poles_within(fitted, residual, block(moments, 0, 0, causes, causes),
                               1 - 1.0 / records_.samples());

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
    std::copy_n(starts.row(s).data(), n, model.starts[s].data());
  return model;
}

}  // namespace keedmd::detail
