#include "control/reference.hpp"

#include <algorithm>
#include <cmath>

#include "data/columns.hpp"
#include "linalg/algebra.hpp"
#include "runtime/dense.hpp"

namespace keedmd::detail {

Matrix with_unwrapped_angles(const Model& model, Matrix reference) {
  constexpr double kSameMotion = 3;  // Successive steps of a path differ by less than this factor.
  for (const int i : angle_indices(model.columns())) {
    const Vector given = column(reference, i);
    const auto step_to = [&](int k) {
      const double step = k > 0 && k < reference.rows() ? given[k] - given[k - 1] : 0;
      return std::abs(step - runtime::whole_turns(step));
    };
    double turns = 0;
    for (int k = 1; k < reference.rows(); ++k) {
      if (step_to(k) < kSameMotion * std::max(step_to(k - 1), step_to(k + 1))) {
        turns += runtime::whole_turns(given[k] - given[k - 1]);
      }
      reference(k, i) -= turns;
    }
  }
  return reference;
}

Matrix with_derived_velocities(const Model& model, Matrix reference) {
  const int measured = model.measured();
  if (reference.empty() || all_finite(reference.row(0).subspan(measured))) return reference;
  reference = stacked({reference, row_range(reference, reference.rows() - 1, 1)});
  const Matrix& range = model.training_range();
  for (int i = measured; i < model.states(); ++i) {
    if (!std::isnan(reference(0, i))) continue;
    reference(0, i) = 0;
    for (int k = 1; k < reference.rows(); ++k) {
      const double step = reference(k, i - measured) - reference(k - 1, i - measured);
      // A step in the set point does not ask for a speed that the machine has never had.
      reference(k, i) =
          runtime::clip(step / model.dt(), std::min(0.0, range(0, i)), std::max(0.0, range(1, i)));
    }
  }
  return reference;
}

}  // namespace keedmd::detail
