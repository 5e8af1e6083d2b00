#include "identify/lifting/network.hpp"

#include <algorithm>
#include <cmath>

#include "base/vectorize.hpp"
#include "linalg/algebra.hpp"
#include "linalg/gemm.hpp"

namespace keedmd::detail {
namespace {

template <class T>
void activate(const T* __restrict bias, int width, T* __restrict value, T* __restrict tangent) {
  for (int j = 0; j < width; ++j) {
    value[j] = runtime::activation(value[j] + bias[j]);
    tangent[j] *= 1 - value[j] * value[j];
  }
}

// Carries the adjoints of a = tanh p and ȧ = (1 − a²) ṗ back to p and ṗ.
template <class T>
void deactivate(const T* __restrict value, const T* __restrict tangent, int size,
                T* __restrict value_adjoint, T* __restrict tangent_adjoint) {
  for (int j = 0; j < size; ++j) {
    const T slope = 1 - value[j] * value[j];
    value_adjoint[j] = slope * value_adjoint[j] - 2 * value[j] * tangent[j] * tangent_adjoint[j];
    tangent_adjoint[j] *= slope;
  }
}

}  // namespace

NetworkShape::NetworkShape(int states, int hidden_layers, int width)
    : states_(states), hidden_layers_(hidden_layers), width_(width), offsets_{0} {
  for (int l = 0; l < layers(); ++l)
    offsets_.push_back(offsets_.back() + (fan_in(l) + 1) * stride(l));
}

Vector NetworkShape::random_weights(Random& random) const {
  Vector weights(size());
  for (int l = 0; l < layers(); ++l) {
    const double reach = 1 / std::sqrt(fan_in(l));
    for (int i = 0; i <= fan_in(l); ++i) {
      for (int j = 0; j < fan_out(l); ++j) {
        weights[offset(l) + i * stride(l) + j] = random.uniform(-reach, reach);
      }
    }
  }
  return weights;
}

Network NetworkShape::finish(const Vector& weights, bool pinned) const {
  Network network{hidden_layers_, width_};
  Matrix value(1, states_);
  Matrix tangents = Matrix::identity(states_);
  for (int l = 0; l < layers(); ++l) {
    const Matrix padded(fan_in(l) + 1, stride(l),
                        Vector(weights.begin() + offset(l), weights.begin() + offset(l + 1)));
    Matrix layer = column_range(padded, 0, fan_out(l));
    value = side_by_side(value, {{1}}) * layer;
    tangents = tangents * row_range(layer, 0, fan_in(l));
    if (l < hidden_layers_) {
      Vector slopes;
      for (double& a : value.values()) {
        a = runtime::activation(a);
        slopes.push_back(1 - a * a);
      }
      tangents = scaled({}, tangents, slopes);
    } else if (pinned) {
      set_block(layer, width_, 0, row_range(layer, width_, 1) - value);
    }
    network.weights = joined(network.weights, layer.values());
  }
  const Matrix skip = (pinned ? -1.0 : 0.0) * tangents;
  network.weights = joined(network.weights, skip.values());
  return network;
}

template <class T>
NetworkBatch<T>::NetworkBatch(const NetworkShape& shape, const ConjugacyLoss& loss, int samples)
    : shape_(shape),
      loss_(loss),
      samples_(samples),
      rows_(samples + shape.states()),
      offsets_(samples, shape.states()) {
  const int n = shape.states();
  activations_.emplace_back(2 * rows_ * n);
  for (int j = 0; j < n; ++j) activations_[0][(rows_ + samples + j) * n + j] = 1;
  for (int l = 0; l < shape.layers(); ++l) activations_.emplace_back(2 * rows_ * shape.stride(l));
  adjoint_.resize(std::max(activations_[1].size(), activations_.back().size()));
  next_adjoint_.resize(adjoint_.size());
}

template <class T>
void NetworkBatch<T>::set(int i, std::span<const double> sample) {
  const int n = shape_.states();
  for (int j = 0; j < n; ++j) {
    activations_[0][i * n + j] = static_cast<T>(sample[j]);
    activations_[0][(rows_ + i) * n + j] = static_cast<T>(sample[n + j]);
    offsets_(i, j) = sample[2 * n + j];
  }
}

template <class T>
double NetworkBatch<T>::evaluate(const T* weights, T* gradient) {
  forward(weights);
  const double loss = measure();
  backward(weights, gradient);
  return loss;
}

template <class T>
void NetworkBatch<T>::forward(const T* weights) {
  for (int l = 0; l < shape_.layers(); ++l) {
    const int stride = shape_.stride(l);
    const T* layer = weights + shape_.offset(l);
    const T* bias = layer + shape_.fan_in(l) * stride;
    T* out = activations_[l + 1].data();
    gemm<T>(2 * rows_, stride, shape_.fan_in(l),
            {activations_[l].data(), l == 0 ? shape_.states() : shape_.stride(l - 1)},
            {layer, stride}, out, stride);
    vectorized<64>([&](auto) {
      for (int i = 0; i < rows_; ++i) {
        if (l + 1 < shape_.layers()) {
          activate(bias, stride, out + i * stride, out + (rows_ + i) * stride);
        } else {
          runtime::add_scaled(T(1), bias, stride, out + i * stride);
        }
      }
    });
  }
}

template <class T>
double NetworkBatch<T>::measure() {
  const int n = shape_.states();
  const int stride = shape_.stride(shape_.layers() - 1);
  const bool pinned = loss_.jacobian_weights.empty();
  const T* out = activations_.back().data();
  const int origin = samples_ * stride;
  const int slopes = (rows_ + samples_) * stride;  // Row j is the derivative along y_j at 0.
  T* back = adjoint_.data();
  std::fill_n(back, 2 * rows_ * stride, T(0));

  double total = 0;
  Vector h(n);
  Vector residual(n);
  for (int s = 0; s < samples_; ++s) {
    const T* y = &activations_[0][s * n];
    const T* d = &activations_[0][(rows_ + s) * n];
    const int value = s * stride;
    const int tangent = (rows_ + s) * stride;
    for (int i = 0; i < n; ++i) {
      h[i] = out[value + i] - (pinned ? out[origin + i] : 0);
      residual[i] = out[tangent + i] + offsets_(s, i);
      for (int j = 0; j < n && pinned; ++j) {
        h[i] -= out[slopes + j * stride + i] * y[j];
        residual[i] -= out[slopes + j * stride + i] * d[j];
      }
    }
    for (int i = 0; i < n; ++i) {
      const double weighted =
          loss_.weights[i] * (residual[i] - runtime::dot(loss_.A.row(i).data(), h.data(), n));
      total += weighted * weighted + loss_.size_penalty * h[i] * h[i];
      residual[i] = 2 * loss_.weights[i] * weighted / samples_;
    }
    for (int i = 0; i < n; ++i) {
      double pull = 2 * loss_.size_penalty * h[i] / samples_;
      for (int j = 0; j < n; ++j) pull -= loss_.A(j, i) * residual[j];
      back[value + i] = static_cast<T>(pull);
      back[tangent + i] = static_cast<T>(residual[i]);
      if (!pinned) continue;
      back[origin + i] -= back[value + i];
      for (int j = 0; j < n; ++j) {
        back[slopes + j * stride + i] -= back[value + i] * y[j] + back[tangent + i] * d[j];
      }
    }
  }
  total /= samples_;
  for (int i = 0; i < n && !pinned; ++i) {
    for (int j = 0; j < n; ++j) {
      const double weighted = loss_.jacobian_weights(i, j) * out[slopes + j * stride + i];
      total += weighted * weighted;
      back[slopes + j * stride + i] = static_cast<T>(2 * loss_.jacobian_weights(i, j) * weighted);
    }
  }
  return total;
}

template <class T>
void NetworkBatch<T>::backward(const T* weights, T* gradient) {
  for (int l = shape_.layers() - 1; l >= 0; --l) {
    const int stride = shape_.stride(l);
    const int fan_in = shape_.fan_in(l);
    const int in_stride = l == 0 ? fan_in : shape_.stride(l - 1);
    const T* in = activations_[l].data();
    T* layer = gradient + shape_.offset(l);
    gemm<T>(fan_in, stride, 2 * rows_, {in, 1, in_stride}, {adjoint_.data(), stride}, layer,
            stride);
    vectorized<64>([&](auto) {
      T* bias = layer + fan_in * stride;
      std::fill_n(bias, stride, T(0));
      for (int i = 0; i < rows_; ++i)
        runtime::add_scaled(T(1), &adjoint_[i * stride], stride, bias);
    });
    if (l == 0) break;

    // Transposed with its padding, so that the product runs in whole vectors.
    const int fan_out = shape_.fan_out(l);
    std::vector<T> flipped(fan_out * in_stride);
    for (int i = 0; i < fan_in; ++i) {
      const T* row = weights + shape_.offset(l) + i * stride;
      for (int j = 0; j < fan_out; ++j) flipped[j * in_stride + i] = row[j];
    }
    gemm<T>(2 * rows_, in_stride, fan_out, {adjoint_.data(), stride}, {flipped.data(), in_stride},
            next_adjoint_.data(), in_stride);
    adjoint_.swap(next_adjoint_);
    const int half = rows_ * in_stride;
    vectorized<64>(
        [&](auto) { deactivate(in, in + half, half, adjoint_.data(), &adjoint_[half]); });
  }
}

template class NetworkBatch<float>;
template class NetworkBatch<double>;

}  // namespace keedmd::detail
