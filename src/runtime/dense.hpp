// Small dense kernels on row-major arrays, in loops that compilers vectorise unaided.
#pragma once

#include <cmath>
#include <cstddef>
#include <limits>

namespace keedmd::runtime {

template <class T>
T magnitude(T x) {
  return std::fabs(x);
}

/// False for NaN and the infinities.
template <class T>
bool is_finite(T x) {
  return magnitude(x) <= std::numeric_limits<T>::max();
}

/// The nearest value in [lower, upper]; `lower` for NaN.
template <class T>
T clip(T x, T lower, T upper) {
  const T raised = x > lower ? x : lower;
  return raised < upper ? raised : upper;
}

template <class T>
void fill(T* x, int n, T value) {
  for (int i = 0; i < n; ++i) x[i] = value;
}

/// Copies forwards, so `to` may overlap `from` from below.
template <class T>
void copy(const T* from, int n, T* to) {
  for (int i = 0; i < n; ++i) to[i] = from[i];
}

/// y += a x
template <class T>
void add_scaled(T a, const T* __restrict x, int n, T* __restrict y) {
  for (int i = 0; i < n; ++i) y[i] += a * x[i];
}

template <class T>
T dot(const T* a, const T* b, int n) {
  // Separate sums, because a compiler may not reorder one.
  T sums[4] = {};
  int i = 0;
  for (; i + 4 <= n; i += 4) {
    for (int lane = 0; lane < 4; ++lane) sums[lane] += a[i + lane] * b[i + lane];
  }
  T sum = (sums[0] + sums[2]) + (sums[1] + sums[3]);
  for (; i < n; ++i) sum += a[i] * b[i];
  return sum;
}

#if defined(__GNUC__) && (defined(__x86_64__) || defined(__aarch64__))

// `Vectors` times four columns of `add_chosen_rows`, summed in registers. Few vectors get separate
// sums for even and odd rows, so that no addition waits for the one before. Compilers do not find
// this form by themselves.
template <int Vectors, class T, class Row>
void add_row_block(const T* weights, int count, const Row& row, int first, T* y) {
  typedef T Four __attribute__((vector_size(4 * sizeof(T)), aligned(sizeof(T)), may_alias));
  constexpr int kWays = Vectors < 8 ? 2 : 1;
  Four sums[kWays][Vectors] = {};
  const auto add = [&](int j, int way) {
    const Four* from = reinterpret_cast<const Four*>(row(j) + first);
#pragma GCC unroll 16
    for (int v = 0; v < Vectors; ++v) sums[way][v] += weights[j] * from[v];
  };
  int j = 0;
  for (; j + kWays <= count; j += kWays) {
    add(j, 0);
    if constexpr (kWays == 2) add(j + 1, 1);
  }
  if (kWays == 2 && j < count) add(j, 0);
#pragma GCC unroll 16
  for (int v = 0; v < Vectors; ++v) {
    if constexpr (kWays == 2) sums[0][v] += sums[1][v];
    reinterpret_cast<Four*>(y + first)[v] += sums[0][v];
  }
}

#endif

/// y[0..n) += Σ_j weights[j] · row(j)[0..n), for j below `count`.
template <class T, class Row>
void add_chosen_rows(const T* weights, int count, const Row& row, int n, T* y) {
  int i = 0;
#if defined(__GNUC__) && (defined(__x86_64__) || defined(__aarch64__))
  for (; i + 40 <= n; i += 40) add_row_block<10>(weights, count, row, i, y);
  for (; i + 16 <= n; i += 16) add_row_block<4>(weights, count, row, i, y);
  for (; i + 8 <= n; i += 8) add_row_block<2>(weights, count, row, i, y);
  for (; i + 4 <= n; i += 4) add_row_block<1>(weights, count, row, i, y);
#endif
  for (; i < n; ++i) {
    T even = 0;
    T odd = 0;
    int j = 0;
    for (; j + 1 < count; j += 2) {
      even += weights[j] * row(j)[i];
      odd += weights[j + 1] * row(j + 1)[i];
    }
    if (j < count) even += weights[j] * row(j)[i];
    y[i] += even + odd;
  }
}

/// The same for rows that lie `stride` apart. Zero weights at the end cost nothing, which pays for
/// references that are not used.
template <class T>
void add_rows(const T* weights, int count, const T* rows, int stride, int n, T* y) {
  while (count > 0 && weights[count - 1] == 0) --count;
  add_chosen_rows(
      weights, count, [=](int j) { return rows + std::ptrdiff_t{j} * stride; }, n, y);
}

/// C += A B over the first `width` columns. A is rows × inner and packed; B and C share `stride`.
template <class T>
void add_product(const T* a, int rows, int inner, const T* b, int stride, int width, T* c) {
  // A large B is taken in strips, each of which stays in the cache for all the rows.
  const int strip = inner > 64 ? 40 : width;
  for (int first = 0; first < width; first += strip) {
    const int n = width - first < strip ? width - first : strip;
    for (int i = 0; i < rows; ++i)
      add_rows(a + i * inner, inner, b + first, stride, n, c + i * stride + first);
  }
}

/// tanh to about 1e-13, with no branch and no library call, so that a loop of them vectorises and
/// every target computes the same function: a Padé approximant at x/4, then the angle doubled
/// twice.
template <class T>
T activation(T x) {
  const T y = clip(x, T(-18), T(18)) * T(0.25);
  const T s = y * y;
  const T p =
      y * (T(1) + s * (T(17325.0 / 135135) + s * (T(378.0 / 135135) + s * T(1.0 / 135135))));
  const T q = T(1) + s * (T(62370.0 / 135135) + s * (T(3150.0 / 135135) + s * T(28.0 / 135135)));
  const T p2 = 2 * p * q;
  const T q2 = p * p + q * q;
  return 2 * p2 * q2 / (p2 * p2 + q2 * q2);
}

}  // namespace keedmd::runtime
