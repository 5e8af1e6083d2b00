// The matrix product that training, rollouts and Gram matrices spend their time in. Eigen fixes its
// vector width when it is compiled; this picks it when the program runs.
#pragma once

#include <cstddef>

namespace keedmd::detail {

/// Entry (i, j) is data[i · row_stride + j · col_stride], so a transpose is free.
template <class T>
struct Strided {
  const T* data;
  std::ptrdiff_t row_stride;
  std::ptrdiff_t col_stride = 1;
};

enum class Into { overwrite, add };

/// C (rows × cols, row-major) = or += A (rows × inner) · B (inner × cols). T is float or double.
template <class T>
void gemm(int rows, int cols, int inner, Strided<T> a, Strided<T> b, T* c, std::ptrdiff_t c_stride,
          Into into = Into::overwrite);

}  // namespace keedmd::detail
