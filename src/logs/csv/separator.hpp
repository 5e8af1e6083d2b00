// Telling from a table's first lines what separates its fields.
#pragma once

#include <string_view>

#include "keedmd/logs.hpp"
#include "logs/csv/fields.hpp"

namespace keedmd::detail {

/// In the order that breaks ties: a comma may be a decimal one, and blanks may be padding.
inline constexpr char kSeparators[] = {'\t', ';', ',', '|', ' '};

char find_separator(const Names& lines);

/// Whether the field is a number or a time.
bool is_value(std::string_view field);
int values_in(const Fields& fields);

}  // namespace keedmd::detail
