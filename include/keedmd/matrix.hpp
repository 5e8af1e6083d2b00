// Plain numeric containers. No Eigen type crosses the library's boundary, because Eigen's alignment
// depends on the -march flags of whoever compiles it.
#pragma once

#include <concepts>
#include <cstddef>
#include <initializer_list>
#include <span>
#include <vector>

namespace keedmd {

using Vector = std::vector<double>;

/// A dense row-major matrix. In data, rows are samples.
class Matrix {
 public:
  Matrix() = default;
  /// All zeros.
  explicit Matrix(int rows, int cols);
  /// Takes `values` row by row. Throws `Error` unless there are rows × cols of them.
  explicit Matrix(int rows, int cols, Vector values);
  /// `{{0, 1}, {-2, -3}}`. Throws `Error` if the rows differ in length.
  Matrix(std::initializer_list<std::initializer_list<double>> rows);

  /// Copies any type with rows(), cols() and (i, j), such as an Eigen matrix.
  template <class Other>
  requires requires(const Other& other) {
    { other(other.rows(), other.cols()) } -> std::convertible_to<double>;
  }
  Matrix(const Other& other)
      : Matrix(static_cast<int>(other.rows()), static_cast<int>(other.cols())) {
    for (int i = 0; i < rows_; ++i) {
      for (int j = 0; j < cols_; ++j) (*this)(i, j) = other(i, j);
    }
  }

  static Matrix identity(int n);
  static Matrix diagonal(const Vector& entries);

  [[nodiscard]] int rows() const { return rows_; }
  [[nodiscard]] int cols() const { return cols_; }
  [[nodiscard]] std::size_t size() const { return values_.size(); }
  [[nodiscard]] bool empty() const { return values_.empty(); }
  [[nodiscard]] double* data() { return values_.data(); }
  [[nodiscard]] const double* data() const { return values_.data(); }
  /// Every entry, row by row.
  [[nodiscard]] std::span<double> values() { return values_; }
  [[nodiscard]] std::span<const double> values() const { return values_; }

  double& operator()(int i, int j) { return values_[offset(i) + j]; }
  double operator()(int i, int j) const { return values_[offset(i) + j]; }
  [[nodiscard]] std::span<double> row(int i) { return values().subspan(offset(i), cols_); }
  [[nodiscard]] std::span<const double> row(int i) const {
    return values().subspan(offset(i), cols_);
  }
  /// The rows from i on, or the last row if i is past it: a reference as seen from step i.
  [[nodiscard]] std::span<const double> rows_from(int i) const {
    return empty() ? values() : values().subspan(offset(i < rows_ ? i : rows_ - 1));
  }

  bool operator==(const Matrix&) const = default;

 private:
  [[nodiscard]] std::size_t offset(int i) const { return static_cast<std::size_t>(i) * cols_; }

  int rows_ = 0;
  int cols_ = 0;
  Vector values_;
};

}  // namespace keedmd
