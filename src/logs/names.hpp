// Matching the names that a user gives with those in a log.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "keedmd/logs.hpp"

namespace keedmd::detail {

/// Whether `name` is the column's: exactly, regardless of case, or without a unit in brackets.
bool could_mean(std::string_view name, std::string_view column);

/// The columns that a name could mean, by the strictest of those comparisons that finds any.
std::vector<int> columns_named(const std::string& name, const Names& header);

/// The number in "3" or "column 3", which counts from 1. Zero if the name is no number.
int column_number(std::string_view name);

/// Whether it is a usual name for a column of times, such as t, TimeUS or __time.
bool is_named_like_time(std::string_view column);

/// For an error about a wrong name: all the columns if they are few, and the nearest to it.
std::string suggest_columns(std::string_view name, const Names& columns);

}  // namespace keedmd::detail
