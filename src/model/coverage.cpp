#include "model/coverage.hpp"

#include <algorithm>
#include <cmath>
#include <tuple>

#include "base/check.hpp"
#include "data/columns.hpp"
#include "linalg/algebra.hpp"
#include "linalg/decompose.hpp"

namespace keedmd::detail {

namespace {

// The least and the most of one measured column.
std::pair<double, double> covered_limits(const Model& model, int i) {
  constexpr double kMargin = 0.05;  // Of the width: a model does not fail right at the logs' edge.
  const Matrix& logged = model.training_range();
  const double margin = kMargin * (logged(1, i) - logged(0, i));
  return {logged(0, i) - margin, logged(1, i) + margin};
}

}  // namespace

Resampled resample_for(const Model& model, const Logs& logs, bool causal) {
  check_logs(logs);
  if (count(logs.columns.measured()) != model.measured() ||
      count(logs.columns.input) != model.inputs()) {
    fail("the logs have {} measured columns and {} inputs, but the model has {} and {}",
         logs.columns.measured().size(), logs.columns.input.size(), model.measured(),
         model.inputs());
  }
  // Other names may be other spellings, but the same ones in another order are a mistake.
  const Names own = concatenated(model.columns().measured(), model.columns().input);
  const Names logged = concatenated(logs.columns.measured(), logs.columns.input);
  if (own != logged && std::is_permutation(own.begin(), own.end(), logged.begin())) {
    fail("the logs have the columns in the order {}, but the model has {}", join(logged),
         join(own));
  }
  return resample(logs, {.dt = model.dt(),
                         .causal = causal,
                         .angle_origin = model.nominal().x_equilibrium,
                         .columns = &model.columns()});
}

Logs logs_of(const Model& model, const Runs& runs) {
  Logs logs{model.columns()};
  for (const Run& run : runs) {
    logs.episodes.push_back(
        {.states = run.x,
         .inputs = column_range(run.u, 0, model.inputs()),
         .disturbances = column_range(run.u, model.inputs(), model.disturbances())});
  }
  return logs;
}

Matrix covered_range(const Model& model) {
  Matrix range(2, model.measured());
  for (int i = 0; i < range.cols(); ++i)
    std::tie(range(0, i), range(1, i)) = covered_limits(model, i);
  return range;
}

bool outside_range(const Model& model, int i, double value) {
  const auto [least, most] = covered_limits(model, i);
  return value < least || value > most;
}

std::string range_warning(const Model& model, int i, std::string_view when) {
  const Matrix& range = model.training_range();
  return fmt::format(
      "{} is outside the training range ({:.4g} to {:.4g}) {}. The model is guessing there: check "
      "the units, or add such runs and fit again.",
      model.state_names()[i], range(0, i), range(1, i), when);
}

Names horizon_warnings(const Model& model, int horizon) {
  const int fitted = model.summary().horizon;
  if (horizon <= fitted) return {};
  const double radius = std::abs(model.eigenvalues().front());
  const double plant = std::exp(std::max(0.0, spectral_abscissa(model.nominal().A)) * model.dt());
  if (std::pow(radius / plant, horizon - fitted) < 10) return {};
  return {fmt::format(
      "The horizon is {0}, but the model was fitted to {1} steps, and beyond those it has a mode "
      "that grows by {2:.2g} % a step more than the plant's. Fit with a horizon of {0}, or shorten "
      "this one.",
      horizon, fitted, 100 * (radius / plant - 1))};
}

}  // namespace keedmd::detail
