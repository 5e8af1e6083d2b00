// Arithmetic on `Matrix`. Shapes are the caller's duty: a mismatch throws std::logic_error.
#pragma once

#include <limits>
#include <span>
#include <vector>

#include "keedmd/matrix.hpp"

namespace keedmd::detail {

using Values = std::span<const double>;

inline constexpr double kInfinity = std::numeric_limits<double>::infinity();
inline constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();

Matrix& operator+=(Matrix& a, const Matrix& b);
Matrix operator+(Matrix a, const Matrix& b);
Matrix operator-(Matrix a, const Matrix& b);
Matrix operator*(double factor, Matrix a);
Matrix operator*(const Matrix& a, const Matrix& b);
/// aᵀ b
Matrix transposed_times(const Matrix& a, const Matrix& b);
/// a bᵀ
Matrix times_transposed(const Matrix& a, const Matrix& b);
/// sum += aᵀ a
void add_gram(const Matrix& a, Matrix& sum);
Vector times(const Matrix& a, Values x);

Matrix transpose(const Matrix& a);
Matrix symmetrized(const Matrix& a);
Matrix block(const Matrix& a, int top, int left, int rows, int cols);
Matrix row_range(const Matrix& a, int top, int rows);
Matrix column_range(const Matrix& a, int left, int cols);
Matrix picked_rows(const Matrix& a, const std::vector<int>& rows);
void set_block(Matrix& a, int top, int left, const Matrix& part);
Matrix side_by_side(const Matrix& a, const Matrix& b);
Matrix stacked(const std::vector<Matrix>& parts);
Matrix as_row(Values x);
Vector column(const Matrix& a, int j);
Vector diagonal_of(const Matrix& a);

/// diag(left) · a · diag(right). An empty side is the identity.
Matrix scaled(Values left, Matrix a, Values right);
/// Adds `factor · offset` to every row.
Matrix shifted(Matrix a, Values offset, double factor = 1);
/// Less the mean of each column.
Matrix centred(Matrix a);
/// 1 / √|a_ii|, or 1 where that is zero.
Vector equilibration(const Matrix& a);
/// The square matrix scaled on both sides by its `equilibration`.
Matrix unit_diagonal(const Matrix& a);
Vector reciprocal(Values x);
Vector joined(Values a, Values b);

double dot(Values a, Values b);
double max_abs(const Matrix& a);
bool all_finite(Values x);
/// To this many significant digits.
double rounded(double value, int digits);
/// The value below which `fraction` of the values lie.
double quantile(Vector values, double fraction);

}  // namespace keedmd::detail
