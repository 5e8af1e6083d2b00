#include "identify/state_space/subspace.hpp"

#include <algorithm>
#include <cmath>

#include "base/check.hpp"
#include "identify/state_space/lags.hpp"
#include "linalg/algebra.hpp"
#include "linalg/decompose.hpp"

namespace keedmd::detail {
namespace {

constexpr int kSubspaceSamples = 20000;
constexpr int kLongestPast = 30;
constexpr int kMostPastValues = 240;
constexpr int kSamplesPerLag = 12;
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

}  // namespace

Runs with_hidden_states(const Runs& runs, int most) {
  const int outputs = runs.front().x.cols();
  const int inputs = runs.front().u.cols();
  const auto values = static_cast<int>(
      std::min<std::int64_t>(kMostPastValues, total_samples(runs) / kSamplesPerLag));
  const int depth =
      std::max(2, std::min({kLongestPast, values / (outputs + inputs), longest_run(runs) / 6}));
  const std::vector<Lag> past =
      lag_range(&Run::x, outputs, 0, depth) + lag_range(&Run::u, inputs, 1, depth + 1);
  const int size = count(past);

  // The samples have a next one, which lies at lag −1.
  std::vector<Span> samples = samples_with_past(runs, depth + 1, kSubspaceSamples);
  if (count(samples) < 2 * size) return runs;
  for (Span& sample : samples) --sample.start;
  const Matrix covariance = partial_covariance(
      lag_rows(runs, samples,
               past + lag_range(&Run::u, inputs, 0, 1) + lag_range(&Run::x, outputs, -1, 0)),
      0);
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
  if (!all_finite(spread.values())) return runs;
  const SymmetricEigen components = symmetric_eigen(spread);

  constexpr double kRounding = 1e-11;
  std::vector<Matrix> rows;
  for (int c = spread.rows() - 1; c >= 0 && count(rows) < most && components.values[c] > kRounding;
       --c) {
    rows.push_back((1 / std::sqrt(components.values[c])) *
                   (row_range(components.vectors, c, 1) * response));
  }
  if (rows.empty()) return runs;
  const Matrix projection = stacked(rows);

  Runs result = runs;
  for (int r = 0; r < count(runs); ++r) {
    std::vector<Span> all(runs[r].samples());
    for (int k = 0; k < count(all); ++k) all[k] = {r, k, 0};
    result[r].x = side_by_side(runs[r].x, times_transposed(lag_rows(runs, all, past), projection));
  }
  return result;
}

}  // namespace keedmd::detail
