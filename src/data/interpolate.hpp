// A signal's value between its samples. `last` is the latest row of `x` at or before `now`, and the
// result is added to `to`.
#pragma once

#include <cmath>
#include <span>

#include "keedmd/matrix.hpp"
#include "runtime/dense.hpp"

namespace keedmd::detail {

inline void add_row(double weight, const Matrix& from, int k, std::span<double> to) {
  runtime::add_scaled(weight, from.row(k).data(), from.cols(), to.data());
}

inline void interpolate(const Vector& t, const Matrix& x, int last, double now,
                        std::span<double> to) {
  const double share = t[last] == now ? 0 : (now - t[last]) / (t[last + 1] - t[last]);
  add_row(1 - share, x, last, to);
  if (share > 0) add_row(share, x, last + 1, to);
}

/// From the past alone: the least-squares line through the last period's rows. They must span half
/// a period, or noise would swing the line. Times are in periods.
inline void extrapolate(const Vector& t, const Matrix& x, int last, double now,
                        std::span<double> to) {
  int first = last;
  while (first > 0 && (t[last] - t[first] < 0.5 || now - t[first - 1] < 1)) --first;
  if (t[last] == now || first == last) return add_row(1, x, last, to);
  const int used = last - first + 1;
  double mean = 0;
  double variance = 0;
  for (int j = first; j <= last; ++j) mean += (t[j] - now) / used;
  for (int j = first; j <= last; ++j) variance += std::pow(t[j] - now - mean, 2);
  for (int j = first; j <= last; ++j) {
    add_row(1.0 / used - mean * (t[j] - now - mean) / variance, x, j, to);
  }
}

}  // namespace keedmd::detail
