// The loss of the diffeomorphism, and its gradient. A tensor framework would be hundreds of
// megabytes for these few thousand weights.
#pragma once

#include <span>
#include <vector>

#include "base/random.hpp"
#include "keedmd/matrix.hpp"
#include "model/lifting.hpp"

namespace keedmd::detail {

/// For a sample (y, d, e):   |weights ∘ (Dh(y) d − A h(y) + e)|² + size_penalty · |h(y)|²,
/// and once:   |jacobian_weights ∘ Dh(0)|².
struct ConjugacyLoss {
  Matrix A;
  Vector weights;
  double size_penalty = 0;
  /// If empty, h(y) = n(y) − n(0) − Dn(0) y for the network n, so that h(0) = 0 and Dh(0) = 0 hold
  /// exactly. Otherwise h = n.
  Matrix jacobian_weights{};
};

/// Where each layer's weights lie: a row for each input and one of biases, padded to whole vectors.
class NetworkShape {
 public:
  NetworkShape(int states, int hidden_layers, int width);

  [[nodiscard]] int states() const { return states_; }
  [[nodiscard]] int layers() const { return hidden_layers_ + 1; }
  [[nodiscard]] int fan_in(int layer) const { return layer == 0 ? states_ : width_; }
  [[nodiscard]] int fan_out(int layer) const { return layer == hidden_layers_ ? states_ : width_; }
  [[nodiscard]] int stride(int layer) const { return (fan_out(layer) + 15) / 16 * 16; }
  [[nodiscard]] int offset(int layer) const { return offsets_[layer]; }
  [[nodiscard]] int size() const { return offsets_.back(); }

  [[nodiscard]] Vector random_weights(Random& random) const;
  /// The same function in the runtime's form. `pinned` says whether h or n is wanted.
  [[nodiscard]] Network finish(const Vector& weights, bool pinned) const;

 private:
  int states_;
  int hidden_layers_;
  int width_;
  std::vector<int> offsets_;
};

/// Working memory for batches of one size. Each sample carries its tangent d through the network
/// beside it, which gives Dh(y) d for the price of a second row. T is float or double.
template <class T>
class NetworkBatch {
 public:
  NetworkBatch(const NetworkShape& shape, const ConjugacyLoss& loss, int samples);

  /// Sets sample i from a row [y, d, e].
  void set(int i, std::span<const double> sample);

  /// Returns the mean loss, and writes its gradient.
  double evaluate(const T* weights, T* gradient);

 private:
  void forward(const T* weights);
  double measure();
  void backward(const T* weights, T* gradient);

  const NetworkShape& shape_;
  const ConjugacyLoss& loss_;
  int samples_;
  int rows_;  // The samples, then the origin once for each unit tangent. Tangents follow.
  std::vector<std::vector<T>> activations_;
  std::vector<T> adjoint_;
  std::vector<T> next_adjoint_;
  Matrix offsets_;
};

}  // namespace keedmd::detail
