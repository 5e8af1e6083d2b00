// Small dense kernels on row-major arrays, in loops that compilers vectorise unaided.
#pragma once

#include <cmath>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <limits>
#include <type_traits>

#include "target.hpp"

namespace keedmd::runtime {

template <class T>
T magnitude(T x) {
  return std::fabs(x);
}

/// An integer as wide as T.
template <class T>
using Bits = std::conditional_t<sizeof(T) == 4, std::int32_t, std::int64_t>;

/// The bits of |x|, which order as the numbers do, with infinity and then NaN last. Tests on them
/// survive -ffast-math, under which a compiler takes it that no number is NaN or infinite.
template <class T>
Bits<T> magnitude_bits(T x) {
  Bits<T> bits = 0;
  std::memcpy(&bits, &x, sizeof x);
#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__
  const volatile Bits<T> opaque = bits;  // Some compilers would see through the copy.
  bits = opaque;
#endif
  return bits & std::numeric_limits<Bits<T>>::max();
}

template <class T>
constexpr auto kInfinityBits = static_cast<Bits<T>>(sizeof(T) == 4 ? 0xFFLL << 23 : 0x7FFLL << 52);

template <class T>
bool is_finite(T x) {
  return magnitude_bits(x) < kInfinityBits<T>;
}

template <class T>
bool is_nan(T x) {
  return magnitude_bits(x) > kInfinityBits<T>;
}

/// Whether |x| ≤ limit; false for NaN.
template <class T>
bool within(T x, T limit) {
  return magnitude_bits(x) <= magnitude_bits(limit);
}

template <class T>
bool all_finite(const T* x, int n) {
  Bits<T> others = 0;
  for (int i = 0; i < n; ++i) others += is_finite(x[i]) ? 0 : 1;
  return others == 0;
}

template <class T>
T larger(T a, T b) {
  return a > b ? a : b;
}

template <class T>
T smaller(T a, T b) {
  return a < b ? a : b;
}

template <class T>
constexpr T kTurn = T(6.283185307179586);

/// The whole turns that lie nearest to an angle, in radians.
template <class T>
T whole_turns(T angle) {
  return kTurn<T> * std::floor(angle / kTurn<T> + T(0.5));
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
  // Separate sums for a vector unit, because a compiler may not reorder one.
  T sums[4] = {};
  int i = 0;
  for (; i + 4 <= n && CompiledTarget::kBytes > 0; i += 4) {
    for (int lane = 0; lane < 4; ++lane) sums[lane] += a[i + lane] * b[i + lane];
  }
  T sum = (sums[0] + sums[2]) + (sums[1] + sums[3]);
  for (; i < n; ++i) sum += a[i] * b[i];
  return sum;
}

// `Vectors` times `Lanes` columns of `add_chosen_rows`, summed in registers. Few vectors get
// separate sums for even and odd rows, so that no addition waits for the one before. Compilers do
// not find this form by themselves.
template <int Lanes, int Vectors, class T, class Row>
void add_row_block(const T* weights, int count, const Row& row, int first, T* y) {
  using V = typename Pack<T, Lanes>::Type;
  constexpr int kWays = Lanes > 1 && Vectors < 8 ? 2 : 1;
  V sums[kWays][Vectors] = {};
  const auto add = [&](int j, int way) {
    const V* from = reinterpret_cast<const V*>(row(j) + first);
#pragma GCC unroll 32
    for (int v = 0; v < Vectors; ++v) sums[way][v] += weights[j] * from[v];
  };
  int j = 0;
  for (; j + kWays <= count; j += kWays) {
    add(j, 0);
    if constexpr (kWays == 2) add(j + 1, 1);
  }
  if (kWays == 2 && j < count) add(j, 0);
#pragma GCC unroll 32
  for (int v = 0; v < Vectors; ++v) {
    if constexpr (kWays == 2) sums[0][v] += sums[1][v];
    reinterpret_cast<V*>(y + first)[v] += sums[0][v];
  }
}

#if defined(__GNUC__) && defined(__thumb2__) && defined(__ARM_FEATURE_FMA)

// Five sums in registers. A Cortex-M loads five numbers with one instruction, in about half the
// cycles of five, but compilers do not use it.
struct FiveSums {
  explicit FiveSums(const float* y) : a(y[0]), b(y[1]), c(y[2]), d(y[3]), e(y[4]) {}

  void add(float weight, const float*& from) {
    asm volatile(
        "vldmia %[from]!, {s27-s31}\n"
        "vfma.f32 %0, %[weight], s27\n"
        "vfma.f32 %1, %[weight], s28\n"
        "vfma.f32 %2, %[weight], s29\n"
        "vfma.f32 %3, %[weight], s30\n"
        "vfma.f32 %4, %[weight], s31"
        : "+&t"(a), "+&t"(b), "+&t"(c), "+&t"(d), "+&t"(e), [from] "+r"(from)
        : [weight] "t"(weight)
        : "s27", "s28", "s29", "s30", "s31", "memory");
  }

  void store(float* y) const {
    y[0] = a;
    y[1] = b;
    y[2] = c;
    y[3] = d;
    y[4] = e;
  }

  float a, b, c, d, e;
};

template <int Columns, class Row>
void add_columns(const float* weights, int count, Row row, int first, float* y) {
  constexpr bool kTwenty = Columns == 20;
  static_assert(kTwenty || Columns == 10);
  y += first;
  FiveSums a(y);
  FiveSums b(y + 5);
  FiveSums c(kTwenty ? y + 10 : y);
  FiveSums d(kTwenty ? y + 15 : y);
  for (int j = 0; j < count; ++j) {
    const float weight = weights[j];
    const float* from = row(j) + first;
    a.add(weight, from);
    b.add(weight, from);
    if constexpr (kTwenty) c.add(weight, from);
    if constexpr (kTwenty) d.add(weight, from);
  }
  a.store(y);
  b.store(y + 5);
  if constexpr (kTwenty) c.store(y + 10);
  if constexpr (kTwenty) d.store(y + 15);
}

#endif

template <int Columns, class T, class Row>
void add_columns(const T* weights, int count, Row row, int first, T* y) {
  add_row_block<1, Columns>(weights, count, row, first, y);
}

/// y[0..n) += Σ_j weights[j] · row(j)[0..n), for j below `count`.
template <class T, class Row>
void add_chosen_rows(const T* weights, int count, const Row& row, int n, T* y) {
  int i = 0;
  if constexpr (CompiledTarget::kBytes > 0) {
    for (; i + 40 <= n; i += 40) add_row_block<4, 10>(weights, count, row, i, y);
    for (; i + 32 <= n; i += 32) add_row_block<4, 8>(weights, count, row, i, y);
    for (; i + 16 <= n; i += 16) add_row_block<4, 4>(weights, count, row, i, y);
    for (; i + 8 <= n; i += 8) add_row_block<4, 2>(weights, count, row, i, y);
    for (; i + 4 <= n; i += 4) add_row_block<4, 1>(weights, count, row, i, y);
  } else {
    for (; i + 20 <= n; i += 20) add_columns<20>(weights, count, row, i, y);
    for (; i + 10 <= n; i += 10) add_columns<10>(weights, count, row, i, y);
    for (; i + 4 <= n; i += 4) add_row_block<1, 4>(weights, count, row, i, y);
  }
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

template <int Lanes, class T>
T sum_of_lanes(const typename Pack<T, Lanes>::Type& values) {
  if constexpr (Lanes == 1) {
    return values;
  } else {
    using Half = typename Pack<T, Lanes / 2>::Type;
    const Half* halves = reinterpret_cast<const Half*>(&values);
    return sum_of_lanes<Lanes / 2, T>(halves[0] + halves[1]);
  }
}

/// A matrix that may be stored by rows or by columns.
template <class T>
struct Strided {
  const T* values;
  int row_step;
  int column_step;

  [[nodiscard]] Strided from_row(int i) const {
    return {values + std::ptrdiff_t{i} * row_step, row_step, column_step};
  }
};

// `Rows` rows and `Vectors` vectors of `multiply`, summed in registers (Goto and van de Geijn,
// 2008).
template <int Lanes, int Rows, int Vectors, bool Add, class T>
void multiply_tile(Strided<T> a, int inner, const T* b, int stride, T* c) {
  using V = typename Pack<T, Lanes>::Type;
  V sums[Rows][Vectors] = {};
  const T* column = a.values;
  for (int j = 0; j < inner; ++j, column += a.column_step, b += stride) {
#pragma GCC unroll 8
    for (int r = 0; r < Rows; ++r) {
#pragma GCC unroll 8
      for (int v = 0; v < Vectors; ++v) {
        sums[r][v] += column[r * a.row_step] * reinterpret_cast<const V*>(b)[v];
      }
    }
  }
#pragma GCC unroll 8
  for (int r = 0; r < Rows; ++r) {
#pragma GCC unroll 8
    for (int v = 0; v < Vectors; ++v) {
      if constexpr (Add) sums[r][v] += reinterpret_cast<V*>(c + r * stride)[v];
      reinterpret_cast<V*>(c + r * stride)[v] = sums[r][v];
    }
  }
}

// `Rows` rows of `multiply`, in tiles that are `Wide` vectors wide while the width lasts.
template <int Lanes, int Rows, int Wide, bool Add, class T>
void multiply_band(Strided<T> a, int inner, const T* b, int stride, int width, T* c) {
  int j = 0;
  for (; j + Lanes * Wide / 2 < width; j += Lanes * Wide) {
    multiply_tile<Lanes, Rows, Wide, Add>(a, inner, b + j, stride, c + j);
  }
  if (j < width) multiply_tile<Lanes, Rows, Wide / 2, Add>(a, inner, b + j, stride, c + j);
}

/// C = A B, or C += A B if `Add`, over `width` columns and perhaps on to `whole_vectors(width)`. B
/// and C share `stride`.
template <int Lanes, bool Add = false, class T>
void multiply(Strided<T> a, int rows, int inner, const T* b, int stride, int width, T* c) {
  int i = 0;
  if constexpr (Lanes > 1) {
    for (; i + 4 <= rows; i += 4, c += 4 * stride) {
      multiply_band<Lanes, 4, 2, Add>(a.from_row(i), inner, b, stride, width, c);
    }
  }
  for (; i < rows; ++i, c += stride) {
    multiply_band<Lanes, 1, (Lanes > 1 ? 2 : kMaxLanes), Add>(a.from_row(i), inner, b, stride,
                                                              width, c);
  }
}

/// The relative step of a central difference: about the cube root of epsilon.
template <class T>
constexpr T kNudge = T(sizeof(T) < sizeof(double) ? 5e-3 : 1e-5);

/// With several lanes it calls no library, so that the loop vectorises: x is reduced by whole turns
/// (Cody and Waite, 1980), Taylor series take a quarter of the rest, and that is doubled twice.
template <int Lanes, class T>
void sine_and_cosine(const T* __restrict x, T* __restrict sine, T* __restrict cosine) {
  if constexpr (Lanes == 1) {
    *sine = std::sin(*x);
    *cosine = std::cos(*x);
    return;
  }
  for (int lane = 0; lane < Lanes; ++lane) {
    const T angle = clip(x[lane], T(-1e9), T(1e9));
    const T turns = T(static_cast<int>(angle * (1 / kTurn<T>)+(angle < 0 ? T(-0.5) : T(0.5))));
    const T y = ((angle - turns * T(6.28125)) - turns * T(0.001935307179586477)) / 4;
    const T q = y * y;
    T s = 1;
    T c = 1;
#pragma GCC unroll 8
    for (int n = 16; n > 0; n -= 2) {
      s = 1 - s * q * (T(1) / T(n * (n + 1)));
      c = 1 - c * q * (T(1) / T(n * (n - 1)));
    }
    s *= y;
    const T half_sine = 2 * s * c;
    const T half_cosine = 1 - 2 * s * s;
    sine[lane] = 2 * half_sine * half_cosine;
    cosine[lane] = 1 - 2 * half_sine * half_sine;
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
