#include "linalg/algebra.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "base/check.hpp"
#include "linalg/gemm.hpp"
#include "runtime/dense.hpp"

namespace keedmd::detail {
namespace {

void expect(bool shapes_agree) {
  if (!shapes_agree) throw std::logic_error("internal error: matrix shapes disagree");
}

Strided<double> plain(const Matrix& a) { return {a.data(), a.cols()}; }
Strided<double> flipped(const Matrix& a) { return {a.data(), 1, a.cols()}; }

Matrix product(int rows, int cols, int inner, Strided<double> a, Strided<double> b) {
  Matrix c(rows, cols);
  gemm(rows, cols, inner, a, b, c.data(), cols);
  return c;
}

void add_multiple(Matrix& a, double factor, const Matrix& b) {
  expect(a.rows() == b.rows() && a.cols() == b.cols());
  for (std::size_t i = 0; i < a.size(); ++i) a.data()[i] += factor * b.data()[i];
}

}  // namespace

Matrix& operator+=(Matrix& a, const Matrix& b) {
  add_multiple(a, 1, b);
  return a;
}

Matrix operator+(Matrix a, const Matrix& b) {
  add_multiple(a, 1, b);
  return a;
}

Matrix operator-(Matrix a, const Matrix& b) {
  add_multiple(a, -1, b);
  return a;
}

Matrix operator*(double factor, Matrix a) {
  for (double& value : a.values()) value *= factor;
  return a;
}

Matrix operator*(const Matrix& a, const Matrix& b) {
  expect(a.cols() == b.rows());
  return product(a.rows(), b.cols(), a.cols(), plain(a), plain(b));
}

Matrix transposed_times(const Matrix& a, const Matrix& b) {
  expect(a.rows() == b.rows());
  return product(a.cols(), b.cols(), a.rows(), flipped(a), plain(b));
}

Matrix times_transposed(const Matrix& a, const Matrix& b) {
  expect(a.cols() == b.cols());
  return product(a.rows(), b.rows(), a.cols(), plain(a), flipped(b));
}

void add_gram(const Matrix& a, Matrix& sum) {
  const int n = a.cols();
  expect(sum.rows() == n && sum.cols() == n);
  if (a.empty()) return;
  // The lower triangle alone, in bands as wide as the product kernel's widest panel.
  constexpr int kBand = 32;
  for (int j = 0; j < n; j += kBand) {
    gemm<double>(n - j, std::min(kBand, n - j), a.rows(), {a.data() + j, 1, n}, {a.data() + j, n},
                 &sum(j, j), n, Into::add);
  }
  for (int i = 0; i < n; ++i) {
    for (int j = 0; j < i; ++j) sum(j, i) = sum(i, j);
  }
}

Vector times(const Matrix& a, Values x) {
  Vector y(a.rows());
  for (int i = 0; i < a.rows(); ++i) y[i] = dot(a.row(i), x);
  return y;
}

Matrix transpose(const Matrix& a) {
  Matrix result(a.cols(), a.rows());
  for (int i = 0; i < a.rows(); ++i) {
    for (int j = 0; j < a.cols(); ++j) result(j, i) = a(i, j);
  }
  return result;
}

Matrix symmetrized(const Matrix& a) { return 0.5 * (transpose(a) + a); }

Matrix block(const Matrix& a, int top, int left, int rows, int cols) {
  expect(top >= 0 && left >= 0 && top + rows <= a.rows() && left + cols <= a.cols());
  Matrix result(rows, cols);
  for (int i = 0; i < rows; ++i)
    std::copy_n(a.row(top + i).data() + left, cols, result.row(i).data());
  return result;
}

Matrix row_range(const Matrix& a, int top, int rows) { return block(a, top, 0, rows, a.cols()); }

Matrix column_range(const Matrix& a, int left, int cols) {
  return block(a, 0, left, a.rows(), cols);
}

Matrix picked_rows(const Matrix& a, const std::vector<int>& rows) {
  Matrix result(count(rows), a.cols());
  for (int i = 0; i < count(rows) && !a.empty(); ++i) {
    std::copy_n(a.row(rows[i]).data(), a.cols(), result.row(i).data());
  }
  return result;
}

void set_block(Matrix& a, int top, int left, const Matrix& part) {
  expect(top >= 0 && left >= 0 && top + part.rows() <= a.rows() && left + part.cols() <= a.cols());
  for (int i = 0; i < part.rows(); ++i) {
    std::copy_n(part.row(i).data(), part.cols(), a.row(top + i).data() + left);
  }
}

Matrix side_by_side(const Matrix& a, const Matrix& b) {
  expect(a.rows() == b.rows());
  Matrix result(a.rows(), a.cols() + b.cols());
  set_block(result, 0, 0, a);
  set_block(result, 0, a.cols(), b);
  return result;
}

Matrix stacked(const std::vector<Matrix>& parts) {
  int rows = 0;
  Vector values;
  for (const Matrix& part : parts) {
    expect(part.cols() == parts.front().cols());
    extend(values, part.values());
    rows += part.rows();
  }
  return Matrix(rows, parts.empty() ? 0 : parts.front().cols(), std::move(values));
}

Matrix as_row(Values x) { return Matrix(1, count(x), Vector(x.begin(), x.end())); }

Vector column(const Matrix& a, int j) {
  Vector result(a.rows());
  for (int i = 0; i < a.rows(); ++i) result[i] = a(i, j);
  return result;
}

Vector diagonal_of(const Matrix& a) {
  Vector result(a.rows());
  for (int i = 0; i < a.rows(); ++i) result[i] = a(i, i);
  return result;
}

Matrix scaled(Values left, Matrix a, Values right) {
  expect((left.empty() || count(left) == a.rows()) && (right.empty() || count(right) == a.cols()));
  for (int i = 0; i < a.rows(); ++i) {
    const double factor = left.empty() ? 1 : left[i];
    for (int j = 0; j < a.cols(); ++j) a(i, j) *= factor * (right.empty() ? 1 : right[j]);
  }
  return a;
}

Matrix shifted(Matrix a, Values offset, double factor) {
  expect(count(offset) == a.cols());
  for (int i = 0; i < a.rows(); ++i) {
    runtime::add_scaled(factor, offset.data(), a.cols(), a.row(i).data());
  }
  return a;
}

Matrix centred(Matrix a) {
  const Matrix mean = Matrix(1, a.rows(), Vector(a.rows(), 1.0 / a.rows())) * a;
  return shifted(std::move(a), mean.values(), -1);
}

Vector equilibration(const Matrix& a) {
  Vector scale = diagonal_of(a);
  for (double& value : scale) value = value == 0 ? 1 : 1 / std::sqrt(std::abs(value));
  return scale;
}

Matrix unit_diagonal(const Matrix& a) {
  const Vector scale = equilibration(a);
  return scaled(scale, a, scale);
}

Vector reciprocal(Values x) {
  Vector result(x.begin(), x.end());
  for (double& value : result) value = 1 / value;
  return result;
}

Vector joined(Values a, Values b) { return concatenated(Vector(a.begin(), a.end()), b); }

double dot(Values a, Values b) {
  expect(a.size() == b.size());
  return runtime::dot(a.data(), b.data(), count(a));
}

double max_abs(const Matrix& a) {
  double largest = 0;
  for (const double value : a.values()) {
    if (std::isnan(value)) return value;
    largest = std::max(largest, std::abs(value));
  }
  return largest;
}

bool all_finite(Values x) {
  return std::all_of(x.begin(), x.end(), [](double value) { return std::isfinite(value); });
}

double rounded(double value, int digits) {
  const double unit = std::pow(10.0, digits - 1 - std::floor(std::log10(std::abs(value))));
  return std::isfinite(unit) ? std::round(value * unit) / unit : value;
}

double quantile(Vector values, double fraction) {
  expect(!values.empty());
  const auto at = values.begin() + std::lround(fraction * (count(values) - 1));
  std::nth_element(values.begin(), at, values.end());
  return *at;
}

}  // namespace keedmd::detail
