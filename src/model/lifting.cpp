#include "model/lifting.hpp"

#include <array>

#include "base/cancellation.hpp"
#include "base/check.hpp"
#include "base/vectorize.hpp"
#include "linalg/algebra.hpp"

namespace keedmd::detail {
namespace {

void call_custom(const void* context, const double* x, double* values) {
  const Lifting& lifting = *static_cast<const Lifting*>(context);
  std::array<double, kMaxStates> state{};
  for (int i = 0; i < lifting.states(); ++i) state[i] = lifting.custom_origin[i] + x[i];
  lifting.custom.evaluate({state.data(), lifting.scale.size()},
                          {values, lifting.custom.names.size()});
}

}  // namespace

std::size_t Network::weight_count(int states) const {
  if (hidden_layers == 0) return 0;
  const std::size_t n = states;
  const std::size_t w = width;
  return (n + 1) * w + (hidden_layers - 1) * (w + 1) * w + (w + 1 + n) * n;
}

Lifting Lifting::identity(int extended, Vector scale) {
  Lifting lifting;
  lifting.extended = extended;
  lifting.lower.assign(scale.size(), -kInfinity);
  lifting.upper.assign(scale.size(), kInfinity);
  lifting.scale = std::move(scale);
  return lifting;
}

runtime::Lifting<double> Lifting::view() const {
  return {.states = states(),
          .extended = extended,
          .lower = lower.data(),
          .upper = upper.data(),
          .scale = scale.data(),
          .principal = projection.rows(),
          .network = network.view(),
          .projection = projection.data(),
          .angles = count(angles),
          .angle_states = angles.data(),
          .radial = centres.rows(),
          .centres = centres.data(),
          .sharpness = sharpness.data(),
          .custom = count(custom.names),
          .custom_function = call_custom,
          .custom_context = this,
          .products = count(products),
          .product_table = products.data(),
          .constant = constant};
}

Matrix lift_rows(const Lifting& lifting, const Matrix& states) {
  const runtime::Lifting<double> view = lifting.view();
  Matrix z(states.rows(), view.size());
  Vector scratch(view.scratch_size());
  vectorized([&](auto) {
    for (int k = 0; k < z.rows(); ++k) {
      if (k % 1024 == 1023) checkpoint();
      runtime::lift(view, states.row(k).data(), z.row(k).data(), scratch.data());
    }
  });
  return z;
}

}  // namespace keedmd::detail
