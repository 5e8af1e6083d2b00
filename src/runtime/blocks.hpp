// Kernels on a stage's matrices, whose rows are padded with zeros to whole vectors.
#pragma once

#include <utility>

#include "dense.hpp"

namespace keedmd::runtime {

/// The `Lanes` numbers from `first` on.
template <int Lanes, class T>
typename Pack<T, Lanes>::Type& lanes_at(T* first) {
  return *reinterpret_cast<typename Pack<T, Lanes>::Type*>(first);
}

template <int Lanes, class T>
const typename Pack<T, Lanes>::Type& lanes_at(const T* first) {
  return *reinterpret_cast<const typename Pack<T, Lanes>::Type*>(first);
}

/// The number whose `magnitude_bits` these are. The largest of many is found among those, since
/// only a loop on integers vectorises.
template <class T>
T from_bits(Bits<T> bits) {
  T x = 0;
  std::memcpy(&x, &bits, sizeof x);
  return x;
}

// The tile of `multiply_onto` whose corner is (i, j), summed in registers.
template <int Lanes, int Rows, int Vectors, class T, class Start>
void multiply_tile_onto(const Start& start, Strided<T> a, int inner, const T* b, int stride, int i,
                        int j, T* c) {
  using V = typename Pack<T, Lanes>::Type;
  V sums[Rows][Vectors] = {};
#pragma GCC unroll 8
  for (int r = 0; r < Rows; ++r) {
#pragma GCC unroll 4
    for (int v = 0; v < Vectors; ++v)
      start((i + r) * stride + j + v * Lanes, j + v * Lanes, sums[r][v]);
  }
  const T* column = a.from_row(i).values;
  b += j;
  for (int left = inner; left > 0; --left, column += a.column_step, b += stride) {
    V row[Vectors];
#pragma GCC unroll 4
    for (int v = 0; v < Vectors; ++v) row[v] = lanes_at<Lanes>(b + v * Lanes);
#pragma GCC unroll 8
    for (int r = 0; r < Rows; ++r) {
      const T factor = column[r * a.row_step];
#pragma GCC unroll 4
      for (int v = 0; v < Vectors; ++v) sums[r][v] += factor * row[v];
    }
  }
#pragma GCC unroll 8
  for (int r = 0; r < Rows; ++r) {
#pragma GCC unroll 4
    for (int v = 0; v < Vectors; ++v)
      lanes_at<Lanes>(c + (i + r) * stride + j + v * Lanes) = sums[r][v];
  }
}

// Sixteen sums fit the registers of a machine with no vectors, or with the widest.
template <int Lanes, int Rows, class T, class Start>
void multiply_band_onto(const Start& start, Strided<T> a, int inner, const T* b, int stride,
                        int width, int i, T* c) {
  int j = 0;
  if constexpr (Lanes == 1 || (Lanes == kMaxLanes && Rows > 1)) {
    for (; j + (Lanes > 1 ? 3 * Lanes : 0) < width; j += 4 * Lanes)
      multiply_tile_onto<Lanes, Rows, 4>(start, a, inner, b, stride, i, j, c);
  }
  if constexpr (Lanes > 1) {
    for (; j + Lanes < width; j += 2 * Lanes)
      multiply_tile_onto<Lanes, Rows, 2>(start, a, inner, b, stride, i, j, c);
    if (j < width) multiply_tile_onto<Lanes, Rows, 1>(start, a, inner, b, stride, i, j, c);
  }
}

/// C = S + A B. `start(at, column, sum)` writes the vector of S that lies at the offset `at` into a
/// sum that is zero. B and C share `stride`. With `triangular`, the part of C above its diagonal
/// may be left out.
template <int Lanes, class T, class Start>
void multiply_onto(const Start& start, Strided<T> a, int rows, int inner, const T* b, int stride,
                   int width, T* c, bool triangular = false) {
  int i = 0;
  for (; i + 4 <= rows; i += 4)
    multiply_band_onto<Lanes, 4>(start, a, inner, b, stride,
                                 triangular ? smaller(i + 4, width) : width, i, c);
  for (; i < rows; ++i) multiply_band_onto<Lanes, 1>(start, a, inner, b, stride, width, i, c);
}

template <int Lanes, int Vectors, class T>
void multiply_sparse_strip(const T* column, const int* row, const int* end, const T* b, int stride,
                           T* c) {
  typename Pack<T, Lanes>::Type sums[Vectors] = {};
  for (; row != end; ++row) {
    const int at = *row * stride;
#pragma GCC unroll 8
    for (int v = 0; v < Vectors; ++v) sums[v] += column[at] * lanes_at<Lanes>(b + at + v * Lanes);
  }
#pragma GCC unroll 8
  for (int v = 0; v < Vectors; ++v) lanes_at<Lanes>(c + v * Lanes) = sums[v];
}

/// C = Aᵀ B, for A of `columns` columns with a `StageShape::pattern`. All three share `stride`.
template <int Lanes, class T>
void multiply_sparse(const T* a, const int* pattern, int columns, const T* b, int stride, int width,
                     T* c, bool triangular) {
  constexpr int kVectors = kMaxLanes / Lanes;
  for (int i = 0; i < columns; ++i, c += stride) {
    const int* const rows = pattern + pattern[i];
    const int* const end = pattern + pattern[i + 1];
    const int needed = triangular ? i + 1 : width;
    int j = 0;
    if constexpr (Lanes > 1) {
      for (; j + kMaxLanes < needed; j += 2 * kMaxLanes)
        multiply_sparse_strip<Lanes, 2 * kVectors>(a + i, rows, end, b + j, stride, c + j);
    }
    for (; j < needed; j += kMaxLanes)
      multiply_sparse_strip<Lanes, kVectors>(a + i, rows, end, b + j, stride, c + j);
  }
}

#ifdef __has_builtin
#if __has_builtin(__builtin_shufflevector)
#define KEEDMD_SHUFFLES
#endif
#endif

// Lays a and b end to end, and adds the lanes in pairs.
template <int Lanes, class T, std::size_t... Lane>
void add_pairs(const typename Pack<T, Lanes>::Type& a, const typename Pack<T, Lanes>::Type& b,
               typename Pack<T, Lanes>::Type& sums, std::index_sequence<Lane...> /*lanes*/) {
#ifdef KEEDMD_SHUFFLES
  sums = __builtin_shufflevector(a, b, (2 * Lane)...) +
         __builtin_shufflevector(a, b, (2 * Lane + 1)...);
#else
  sums = typename Pack<T, Lanes>::Type{((2 * Lane < Lanes ? a : b)[2 * Lane % Lanes] +
                                        (2 * Lane < Lanes ? a : b)[2 * Lane % Lanes + 1])...};
#endif
}

// One round of a perfect shuffle. As many as `Lanes` has bits transpose the square.
template <int Lanes, class T, std::size_t... Lane>
void shuffle_square(const T* from, T* to, std::index_sequence<Lane...> /*lanes*/) {
#pragma GCC unroll 4
  for (int i = 0; i < Lanes / 2; ++i) {
#ifdef KEEDMD_SHUFFLES
    const typename Pack<T, Lanes>::Type a = lanes_at<Lanes>(from + 2 * i * Lanes);
    const typename Pack<T, Lanes>::Type b = lanes_at<Lanes>(from + (2 * i + 1) * Lanes);
    lanes_at<Lanes>(to + i * Lanes) = __builtin_shufflevector(a, b, (2 * Lane)...);
    lanes_at<Lanes>(to + (i + Lanes / 2) * Lanes) =
        __builtin_shufflevector(a, b, (2 * Lane + 1)...);
#else
    ((to[i * Lanes + Lane] = from[2 * (i * Lanes + Lane)]), ...);
    ((to[(i + Lanes / 2) * Lanes + Lane] = from[2 * (i * Lanes + Lane) + 1]), ...);
#endif
  }
}

#undef KEEDMD_SHUFFLES

// Transposes a square of `Lanes` rows, of which `count` are read and `rows` written. The others
// count as zero.
template <int Lanes, class T>
void transpose_square(const T* from, int from_stride, int count, T* to, int to_stride, int rows) {
  typename Pack<T, Lanes>::Type squares[2][Lanes] = {};
#pragma GCC unroll 8
  for (int c = 0; c < Lanes; ++c) {
    if (c < count) squares[0][c] = lanes_at<Lanes>(from + c * from_stride);
  }
  constexpr int kRounds = Lanes == 1 ? 0 : Lanes == 2 ? 1 : Lanes == 4 ? 2 : 3;
  if constexpr (Lanes > 1) {
#pragma GCC unroll 3
    for (int round = 0; round < kRounds; ++round) {
      shuffle_square<Lanes>(reinterpret_cast<T*>(squares[round % 2]),
                            reinterpret_cast<T*>(squares[1 - round % 2]),
                            std::make_index_sequence<Lanes>{});
    }
  }
#pragma GCC unroll 8
  for (int r = 0; r < Lanes; ++r) {
    if (r < rows) lanes_at<Lanes>(to + r * to_stride) = squares[kRounds % 2][r];
  }
}

/// Writes the first `rows` lanes of `width` vectors as padded rows that lie `stride` apart.
template <int Lanes, class T>
void scatter_lanes(const T* vectors, int width, int rows, int stride, T* to) {
  for (int j = 0; j < width; j += Lanes)
    transpose_square<Lanes>(vectors + j * Lanes, Lanes, width - j, to + j, stride, rows);
}

/// Writes the transpose of a matrix of `rows` × `columns`. Both have `stride`.
template <int Lanes, class T>
void transpose(const T* from, int rows, int columns, int stride, T* to) {
  for (int i = 0; i < rows; i += Lanes) {
    for (int j = 0; j < columns; j += Lanes)
      transpose_square<Lanes>(from + i * stride + j, stride, rows - i, to + j * stride + i, stride,
                              columns - j);
  }
}

/// Copies a matrix's lower triangle to its upper one. Without `wholly`, the squares of `Lanes` rows
/// on its diagonal stay as they are.
template <int Lanes, class T>
void mirror(T* matrix, int size, int stride, bool wholly) {
  for (int i = 0; i < size; i += Lanes) {
    for (int j = 0; j < i; j += Lanes)
      transpose_square<Lanes>(matrix + i * stride + j, stride, size - i, matrix + j * stride + i,
                              stride, Lanes);
    for (int r = i + 1; r < smaller(size, i + Lanes) && wholly; ++r) {
      for (int c = i; c < r; ++c) matrix[c * stride + r] = matrix[r * stride + c];
    }
  }
}

template <int Lanes, class T>
T padded_dot(const T* a, const T* b, int width) {
  typename Pack<T, Lanes>::Type sum = lanes_at<Lanes>(a) * lanes_at<Lanes>(b);
  for (int j = Lanes; j < width; j += Lanes) sum += lanes_at<Lanes>(a + j) * lanes_at<Lanes>(b + j);
  return sum_of_lanes<Lanes, T>(sum);
}

/// By a whole vector, since loading one stalls just after a store to a part of it.
template <int Lanes, class T>
void add_to_entry(T* row, int at, T value) {
  static constexpr T kUnits[2 * kMaxLanes] = {0, 0, 0, 0, 0, 0, 0, 0, 1};
  const int lane = at & (Lanes - 1);
  lanes_at<Lanes>(row + at - lane) += value * lanes_at<Lanes>(kUnits + kMaxLanes - lane);
}

// The products of `Count` rows with x, each as the sum of its share of the lanes. Only `rows`
// exist.
template <int Lanes, int Count, class T>
void dot_rows(const T* a, int rows, int stride, int width, const T* x,
              typename Pack<T, Lanes>::Type& sums) {
  if constexpr (Count == 1) {
    sums = lanes_at<Lanes>(a) * lanes_at<Lanes>(x);
    for (int j = Lanes; j < width; j += Lanes)
      sums += lanes_at<Lanes>(a + j) * lanes_at<Lanes>(x + j);
  } else {
    typename Pack<T, Lanes>::Type first;
    typename Pack<T, Lanes>::Type second{};
    dot_rows<Lanes, Count / 2>(a, rows, stride, width, x, first);
    if (rows > Count / 2)
      dot_rows<Lanes, Count / 2>(a + Count / 2 * stride, rows - Count / 2, stride, width, x,
                                 second);
    add_pairs<Lanes, T>(first, second, sums, std::make_index_sequence<Lanes>{});
  }
}

/// y += A x, for A of `rows` rows.
template <int Lanes, class T>
void add_row_dots(const T* a, int rows, int stride, int width, const T* x, T* y) {
  for (int i = 0; i < rows; i += Lanes, a += Lanes * stride) {
    if constexpr (Lanes == 1) {
      y[i] += dot(a, x, width);
    } else {
      typename Pack<T, Lanes>::Type sums;
      dot_rows<Lanes, Lanes>(a, rows - i, stride, width, x, sums);
      lanes_at<Lanes>(y + i) += sums;
    }
  }
}

/// y += Aᵀ x
template <int Lanes, class T>
void add_scaled_rows(const T* x, const T* a, int rows, int stride, int width, T* y) {
  const auto row = [=](int i) { return a + i * stride; };
  constexpr int kWide = Lanes > 1 ? 2 : 4;
  int j = 0;
  for (; j + (Lanes > 1 ? Lanes : 0) < width; j += kWide * Lanes)
    add_row_block<Lanes, kWide>(x, rows, row, j, y);
  if (Lanes > 1 && j < width) add_row_block<Lanes, 1>(x, rows, row, j, y);
}

template <int Lanes, class T>
void copy_padded(const T* from, int width, T* to) {
  for (int j = 0; j < width; j += Lanes) lanes_at<Lanes>(to + j) = lanes_at<Lanes>(from + j);
}

}  // namespace keedmd::runtime
