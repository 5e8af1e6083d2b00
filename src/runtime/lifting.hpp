// Evaluates the lifting z = [s, features(x)], where s is the extended state and x its head.
#pragma once

#include <cmath>

#include "dense.hpp"

namespace keedmd::runtime {

/// h(y) = skip·y + a tanh network of y. `weights` holds, layer by layer, one row for each input of
/// the layer and then the row of biases; the rows of `skip` come last.
template <class T>
struct Network {
  int hidden_layers = 0;  ///< Zero means h = 0.
  int width = 0;
  const T* weights = nullptr;
};

/// pool[a]·pool[b] + sign·pool[c]·pool[d], times `scale`. Two products suffice for the real or the
/// imaginary part of a complex one.
struct Product {
  short a = 0;
  short b = 0;
  short c = 0;
  short d = 0;
  signed char sign = 0;
  signed char scale = 1;
};

/// Features are computed in a pool that starts with y = clip(x) / scale, and come in the order of
/// the fields below. A product may use any earlier entry of the pool.
template <class T>
struct Lifting {
  int states = 0;
  int extended = 0;
  const T* lower = nullptr;  ///< Polynomials explode outside the data, so x is clipped first.
  const T* upper = nullptr;
  const T* scale = nullptr;

  int principal = 0;  ///< Zero or `states`: the coordinates projection · (y + h(y)).
  Network<T> network;
  const T* projection = nullptr;

  int angles = 0;  ///< sin x and cos x − 1 of each listed state.
  const int* angle_states = nullptr;

  int radial = 0;  ///< exp(−|(y − centre) · sharpness|²), entry by entry.
  const T* centres = nullptr;
  const T* sharpness = nullptr;

  int custom = 0;
  void (*custom_function)(const void* context, const T* x, T* features) = nullptr;
  const void* custom_context = nullptr;

  int products = 0;
  const Product* product_table = nullptr;

  bool constant = false;

  [[nodiscard]] constexpr int features() const {
    return principal + 2 * angles + radial + custom + products + (constant ? 1 : 0);
  }
  [[nodiscard]] constexpr int size() const { return extended + features(); }
  [[nodiscard]] constexpr int scratch_size() const {
    return 2 * states + features() + 2 * network.width;
  }
};

/// c = y + h(y). `scratch` holds 2 · width numbers.
template <class T>
void diffeomorphism(const Network<T>& network, const T* y, int n, T* c, T* scratch) {
  copy(y, n, c);
  if (network.hidden_layers == 0) return;
  const int width = network.width;
  const T* weights = network.weights;
  const T* in = y;
  int fan_in = n;
  for (int layer = 0; layer < network.hidden_layers; ++layer) {
    T* out = scratch + (layer % 2) * width;
    copy(weights + fan_in * width, width, out);
    add_rows(in, fan_in, weights, width, width, out);
    for (int i = 0; i < width; ++i) out[i] = activation(out[i]);
    weights += (fan_in + 1) * width;
    in = out;
    fan_in = width;
  }
  add_rows(in, width, weights, n, n, c);
  add_scaled(T(1), weights + width * n, n, c);
  add_rows(y, n, weights + (width + 1) * n, n, n, c);
}

template <class T>
T gaussian(const T* y, const T* centre, const T* sharpness, int n) {
  T distance = 0;
  for (int i = 0; i < n; ++i) {
    const T offset = (y[i] - centre[i]) * sharpness[i];
    distance += offset * offset;
  }
  return std::exp(-distance);
}

/// Writes `lifting.size()` numbers to z, using `lifting.scratch_size()` numbers of scratch.
template <class T>
void lift(const Lifting<T>& lifting, const T* s, T* z, T* scratch) {
  const int n = lifting.states;
  T* pool = scratch;
  T* next = pool + n;
  for (int i = 0; i < n; ++i) {
    pool[i] = clip(s[i], lifting.lower[i], lifting.upper[i]) / lifting.scale[i];
  }
  if (lifting.principal > 0) {
    T* c = next + lifting.features();
    diffeomorphism(lifting.network, pool, n, c, c + n);
    for (int i = 0; i < n; ++i) *next++ = dot(lifting.projection + i * n, c, n);
  }
  for (int i = 0; i < lifting.angles; ++i) {
    *next++ = std::sin(s[lifting.angle_states[i]]);
    *next++ = std::cos(s[lifting.angle_states[i]]) - 1;
  }
  for (int i = 0; i < lifting.radial; ++i) {
    *next++ = gaussian(pool, lifting.centres + i * n, lifting.sharpness, n);
  }
  if (lifting.custom > 0) {
    lifting.custom_function(lifting.custom_context, s, next);
    next += lifting.custom;
  }
  for (int i = 0; i < lifting.products; ++i) {
    const Product& p = lifting.product_table[i];
    *next++ = T(p.scale) * (pool[p.a] * pool[p.b] + T(p.sign) * pool[p.c] * pool[p.d]);
  }
  if (lifting.constant) *next = 1;
  copy(s, lifting.extended, z);
  copy(pool + n, lifting.features(), z + lifting.extended);
  // The coordinates' linear part goes on beyond the clip. A model reads h from how they differ from
  // x, and would take the clip itself for a huge h.
  for (int j = 0; j < lifting.principal; ++j) {
    const T beyond = s[j] / lifting.scale[j] - pool[j];
    for (int i = 0; i < n && beyond != 0; ++i)
      z[lifting.extended + i] += lifting.projection[i * n + j] * beyond;
  }
}

}  // namespace keedmd::runtime
