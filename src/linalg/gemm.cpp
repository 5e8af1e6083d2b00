#include "linalg/gemm.hpp"

#include <algorithm>
#include <cstring>

#include "base/vectorize.hpp"

namespace keedmd::detail {
namespace {

// The blocking is that of Goto and van de Geijn (2008): a packed panel of B, and a tile of C that
// stays in registers.
constexpr int kTileRows = 6;     // Six rows of two vectors leave four of sixteen registers free.
constexpr int kPanelDepth = 96;  // A panel of B stays in the first-level cache.

// Multiplies all rows of A by one panel of B that is `Vectors` registers wide.
template <class T, int Bytes, int Vectors>
[[gnu::always_inline]] inline void multiply_panel(int rows, int cols, int depth, Strided<T> a,
                                                  Strided<T> b, T* c, std::ptrdiff_t c_stride,
                                                  bool add) {
  using Register [[gnu::vector_size(Bytes)]] = T;
  constexpr int kLanes = Bytes / sizeof(T);
  constexpr int kWidth = kLanes * Vectors;

  alignas(Bytes) T panel[kPanelDepth][kWidth];
  for (int k = 0; k < depth; ++k) {
    const T* from = b.data + k * b.row_stride;
    if (cols == kWidth && b.col_stride == 1) {
      std::memcpy(panel[k], from, sizeof(panel[k]));
    } else {
      std::memset(panel[k] + kWidth - kLanes, 0, Bytes);
      for (int j = 0; j < cols; ++j) panel[k][j] = from[j * b.col_stride];
    }
  }

  for (int top = 0; top < rows; top += kTileRows) {
    // A short last tile repeats its final row, and drops the repeats.
    const T* left[kTileRows];
    for (int i = 0; i < kTileRows; ++i)
      left[i] = a.data + std::min(top + i, rows - 1) * a.row_stride;
    Register sums[kTileRows][Vectors] = {};
    for (int k = 0; k < depth; ++k) {
#pragma GCC unroll 6
      for (int i = 0; i < kTileRows; ++i) {
        const T factor = left[i][k * a.col_stride];
#pragma GCC unroll 4
        for (int v = 0; v < Vectors; ++v) {
          Register right;
          std::memcpy(&right, panel[k] + v * kLanes, Bytes);
          sums[i][v] += factor * right;
        }
      }
    }
#pragma GCC unroll 6
    for (int i = 0; i < kTileRows; ++i) {
      if (top + i >= rows) break;
#pragma GCC unroll 4
      for (int v = 0; v < Vectors; ++v) {
        T* to = c + (top + i) * c_stride + v * kLanes;
        Register sum = sums[i][v];
        if (v + 1 < Vectors || cols == kWidth) {
          Register old = {};
          if (add) std::memcpy(&old, to, Bytes);
          sum += old;
          std::memcpy(to, &sum, Bytes);
        } else {
          T lanes[kLanes];
          std::memcpy(lanes, &sum, Bytes);
          for (int j = 0; j < cols - v * kLanes; ++j) to[j] = add ? to[j] + lanes[j] : lanes[j];
        }
      }
    }
  }
}

// The narrowest panel that covers `cols`.
template <class T, int Bytes, int Vectors, class... Rest>
[[gnu::always_inline]] inline void multiply_columns(int rows, int cols, Rest... rest) {
  if constexpr (Vectors > 1) {
    if (cols * sizeof(T) <= (Vectors - 1) * std::size_t{Bytes}) {
      return multiply_columns<T, Bytes, Vectors - 1>(rows, cols, rest...);
    }
  }
  multiply_panel<T, Bytes, Vectors>(rows, cols, rest...);
}

}  // namespace

template <class T>
void gemm(int rows, int cols, int inner, Strided<T> a, Strided<T> b, T* c, std::ptrdiff_t c_stride,
          Into into) {
  if (rows == 0 || cols == 0) return;
  if (inner == 0 && into == Into::overwrite) {
    for (int i = 0; i < rows; ++i) std::fill_n(c + i * c_stride, cols, T(0));
  }
  vectorized<64>([&](auto bytes) {
    constexpr int kBytes = decltype(bytes)::value;
    constexpr int kVectors = kBytes == 64 ? 4 : 2;  // AVX-512 has twice the registers.
    constexpr int kWidth = kVectors * kBytes / sizeof(T);
    for (int k = 0; k < inner; k += kPanelDepth) {
      for (int j = 0; j < cols; j += kWidth) {
        multiply_columns<T, kBytes, kVectors>(
            rows, std::min(kWidth, cols - j), std::min(kPanelDepth, inner - k),
            Strided<T>{a.data + k * a.col_stride, a.row_stride, a.col_stride},
            Strided<T>{b.data + k * b.row_stride + j * b.col_stride, b.row_stride, b.col_stride},
            c + j, c_stride, into == Into::add || k > 0);
      }
    }
  });
}

template void gemm(int, int, int, Strided<float>, Strided<float>, float*, std::ptrdiff_t, Into);
template void gemm(int, int, int, Strided<double>, Strided<double>, double*, std::ptrdiff_t, Into);

}  // namespace keedmd::detail
