#include "keedmd/matrix.hpp"

#include <utility>

#include "base/check.hpp"

namespace keedmd {
namespace {

std::size_t area(int rows, int cols) {
  if (rows < 0 || cols < 0) detail::fail("a matrix cannot be {} x {}", rows, cols);
  return static_cast<std::size_t>(rows) * cols;
}

}  // namespace

Matrix::Matrix(int rows, int cols) : rows_(rows), cols_(cols), values_(area(rows, cols)) {}

Matrix::Matrix(int rows, int cols, Vector values)
    : rows_(rows), cols_(cols), values_(std::move(values)) {
  if (values_.size() != area(rows, cols)) {
    detail::fail("{} numbers do not make a {} x {} matrix", values_.size(), rows, cols);
  }
}

Matrix::Matrix(std::initializer_list<std::initializer_list<double>> rows)
    : rows_(detail::count(rows)), cols_(rows_ == 0 ? 0 : detail::count(*rows.begin())) {
  for (const auto& row : rows) {
    if (detail::count(row) != cols_) detail::fail("the rows of a matrix differ in length");
    values_.insert(values_.end(), row);
  }
}

Matrix Matrix::identity(int n) { return diagonal(Vector(area(n, 1), 1.0)); }

Matrix Matrix::diagonal(const Vector& entries) {
  Matrix result(detail::count(entries), detail::count(entries));
  for (int i = 0; i < result.rows(); ++i) result(i, i) = entries[i];
  return result;
}

}  // namespace keedmd
