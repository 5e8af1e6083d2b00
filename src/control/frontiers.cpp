#include "control/frontiers.hpp"

#include <algorithm>
#include <cmath>

#include "base/check.hpp"
#include "base/text.hpp"
#include "data/columns.hpp"
#include "linalg/decompose.hpp"
#include "model/rollout.hpp"

namespace keedmd::detail {
namespace {

constexpr int kFrontierSamples = 20000;
// The share of the samples that may lie beyond a frontier, so that no glitch moves it.
constexpr double kBeyondFrontier = 1e-3;

// The most that side · row · x reaches with state i on its bound, and the others in their ranges.
double furthest(Values row, const Matrix& range, int i, double bound, double side) {
  double sum = side * bound;
  for (int j = 0; j < count(row); ++j) {
    if (j != i) sum += std::max(side * row[j] * range(0, j), side * row[j] * range(1, j));
  }
  return sum;
}

std::string frontier_warning(const ModelData& model, Values row, int i, double limit, double side) {
  const Names names = model.columns.measured();
  std::string sum = excerpt(names[i]);
  for (int j = 0; j < count(row); ++j) {
    if (j == i || row[j] == 0) continue;
    sum +=
        fmt::format(" {} {:.3g} {}", row[j] < 0 ? '-' : '+', std::abs(row[j]), excerpt(names[j]));
  }
  return fmt::format(
      "bound_confidence also keeps {} {} {:.5g}, since the logs do not show the model's error "
      "beyond that. To control there, log runs that go there.",
      sum, side > 0 ? "below" : "above",
      limit + dot(row, Values(model.nominal.x_equilibrium).first(row.size())));
}

}  // namespace

Matrix find_frontiers(const ModelData& model, const Runs& runs) {
  const int n = model.embedding.measured;
  const Matrix samples = gather(runs, some_windows(runs, 1, kFrontierSamples), &Run::x, 0, n);
  // Whole turns would make any slope on an angle arbitrary.
  const std::vector<int> angles = angle_indices(model.columns);
  Matrix frontiers(n, n + 2);
  const Matrix spread = centred(samples);
  for (int i = 0; i < n; ++i) {
    Matrix others = spread;
    for (const int j : concatenated(angles, std::vector{i}))
      set_block(others, 0, j, Matrix(others.rows(), 1));
    Matrix row = -1.0 * solve_ridge(transposed_times(others, others),
                                    transposed_times(others, column_range(spread, i, 1)), 0);
    row(i, 0) = 1;
    const Vector values = column(samples * row, 0);
    set_block(frontiers, i, 0, transpose(row));
    frontiers(i, n) = quantile(values, kBeyondFrontier);
    frontiers(i, n + 1) = quantile(values, 1 - kBeyondFrontier);
  }
  return all_finite(frontiers.values()) ? frontiers : Matrix();
}

std::vector<Output> frontier_bounds(const ModelData& model, Values lower, Values upper,
                                    Names& warnings) {
  const int n = model.frontiers.rows();
  const Vector& origin = model.nominal.x_equilibrium;
  const Matrix range = shifted(model.range, origin, -1);
  std::vector<Output> outputs;
  for (int i = 0; i < n; ++i) {
    const Values row = model.frontiers.row(i).first(n);
    Output output{.row = joined(row, Vector(model.lifting.size() - n))};
    for (const double side : {-1.0, 1.0}) {
      const double bound = (side > 0 ? upper[i] : lower[i]) - origin[i];
      const double limit = model.frontiers(i, side > 0 ? n + 1 : n);
      // A user whose bound lies beyond all the logs has chosen to leave them.
      if (!(bound > range(0, i) && bound < range(1, i))) continue;
      if (furthest(row, range, i, bound, side) <= side * limit) continue;
      (side > 0 ? output.max : output.min) = limit;
      warnings.push_back(frontier_warning(model, row, i, limit, side));
    }
    if (std::isfinite(output.min) || std::isfinite(output.max))
      outputs.push_back(std::move(output));
  }
  return outputs;
}

}  // namespace keedmd::detail
