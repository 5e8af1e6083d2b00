// How often a signal was logged.
#pragma once

#include "keedmd/matrix.hpp"

namespace keedmd::detail {

/// In periods: two times this near to each other are the same.
inline constexpr double kOnTime = 1e-4;

struct Pace {
  double period = 0;     ///< Zero if no two stamps differ.
  double longest = 0;    ///< A longer interval is a dropout, not jitter.
  bool steady = false;   ///< Whether all intervals but the dropouts are equal.
  bool regular = false;  ///< Whether the stamps are a clock's. If not, it was logged on change.
};

Pace pace_of(const Vector& time);

/// The times at which a column has a value. With no `time`, the rows' numbers.
Vector stamps_of(const Vector& time, const Matrix& values, int column);

/// Its values at those times, as a matrix of one column.
Matrix stamped_values(const Vector& time, const Matrix& values, int column);

/// Whether a column's empty cells mean that it was logged at other times than the rest of its
/// table. Otherwise they are values that went missing.
bool has_own_rate(const Vector& time, const Matrix& values, int column);
/// Whether any column has.
bool has_own_rates(const Vector& time, const Matrix& values);

}  // namespace keedmd::detail
