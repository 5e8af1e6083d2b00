#include "identify/regression/stability.hpp"

#include <algorithm>

#include "linalg/algebra.hpp"
#include "linalg/decompose.hpp"

namespace keedmd::detail {
namespace {

// The constant feature, if there is one, is the last.
Matrix moving_part(const ModelData& model) {
  const int size = model.lifting.size() - (model.lifting.constant ? 1 : 0);
  return block(model.transition, 0, 0, size, size);
}

}  // namespace

double spectral_radius(const ModelData& model) { return spectral_radius(moving_part(model)); }

void limit_spectral_radius(ModelData& model, double radius, const Vector& scales) {
  Matrix a = moving_part(model);
  const Values own = Values(scales).first(a.rows());
  a = scaled(reciprocal(own), a, own);
  std::vector<Complex> beyond = eigenvalues(a);
  std::erase_if(beyond, [&](Complex value) { return std::abs(value) <= radius; });
  const double largest = spectral_radius(a);
  if (beyond.empty() || largest == kInfinity) return;
  // Conjugate eigenvalues come together, so the projector WᴴW is real.
  const InvariantRows w = invariant_rows(a, beyond);
  const Matrix projector =
      transposed_times(w.real, w.real) + transposed_times(w.imaginary, w.imaginary);
  set_block(model.transition, 0, 0,
            scaled(own, a - (1 - radius / largest) * (projector * a), reciprocal(own)));
}

}  // namespace keedmd::detail
