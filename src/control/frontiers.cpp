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

// The most that the states other than i add to side · row · x, within their ranges.
double furthest(Values row, const Matrix& range, int i, double side) {
  double sum = 0;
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

std::vector<Output> add_guards(const ModelData& model, int earlier, Settings& settings) {
  const int n = model.frontiers.rows();
  const int first_state = 2 * model.embedding.controls();
  const Vector& origin = model.nominal.x_equilibrium;
  const Matrix range = shifted(model.range, origin, -1);
  std::vector<Output> outputs;
  for (int i = 0; i < n; ++i) {
    const Values row = model.frontiers.row(i).first(n);
    const int guards = count(settings.guards);
    for (const double side : {-1.0, 1.0}) {
      // A user whose bound lies beyond all the logs has chosen to leave them.
      runtime::Guard<double> guard{
          .state = first_state + i,
          .output = first_state + model.embedding.states() + earlier + count(outputs),
          .upper = side > 0,
          .from = model.range(0, i),
          .to = model.range(1, i),
          .limit = model.frontiers(i, side > 0 ? n + 1 : n)};
      // A bound that is tighter than this keeps the plan from the frontier by itself.
      const double tight = origin[i] + guard.limit - side * furthest(row, range, i, side);
      if (guard.upper) guard.from = std::max(guard.from, tight);
      if (!guard.upper) guard.to = std::min(guard.to, tight);
      if (!(guard.from < guard.to)) continue;
      settings.guards.push_back(guard);
      if (guard.comes_with((guard.upper ? settings.upper : settings.lower)[guard.state]))
        settings.warnings.push_back(frontier_warning(model, row, i, guard.limit, side));
    }
    if (count(settings.guards) > guards)
      outputs.push_back({.row = joined(row, Vector(model.lifting.size() - n))});
  }
  return outputs;
}

}  // namespace keedmd::detail
