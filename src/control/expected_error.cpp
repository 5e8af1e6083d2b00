#include "control/expected_error.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "base/check.hpp"
#include "linalg/algebra.hpp"

namespace keedmd::detail {

Vector expected_error(const ModelData& model, int steps) {
  Vector errors;
  if (!model.error_by_step.empty()) {
    const Values row = model.error_by_step.row(std::min(steps, model.error_by_step.rows()) - 1);
    errors.assign(row.begin(), row.end());
  } else if (!model.summary.held_out.empty()) {
    errors = model.summary.held_out.front().rmse;
  }
  const int measured = model.embedding.measured;
  if (count(errors) != measured || !all_finite(errors)) return {};
  if (!model.embedding.derive_velocity) return errors;
  // A derived velocity is off by the first step's error, or later by about the mean growth.
  const Vector first = steps == 1 ? errors : expected_error(model, 1);
  for (int i = 0; i < measured; ++i) {
    errors.push_back(std::max(first[i], errors[i] / steps) / model.dt);
  }
  return errors;
}

// Newton's method, which rises to the root from zero since the distribution is concave there.
double normal_quantile(double probability) {
  double x = 0;
  for (int iteration = 0; iteration < 60; ++iteration) {
    const double density = std::exp(-x * x / 2) / std::sqrt(2 * std::numbers::pi);
    x += (std::erfc(x / std::numbers::sqrt2) / 2 - (1 - probability)) / density;
  }
  return x;
}

}  // namespace keedmd::detail
