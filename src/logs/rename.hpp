// Reading a log whose columns have other names than those that a model remembers.
#pragma once

#include <map>
#include <string>

#include "keedmd/logs.hpp"

namespace keedmd::detail {

/// The log's name for each of the `columns` that is renamed. Each pair holds one of the columns and
/// the log's name for it, in either order. If there is no time column, "time" names one. Throws
/// `Error` if a pair holds none of the columns.
std::map<std::string, std::string> names_in_log(Columns columns,
                                                const std::map<std::string, std::string>& pairs);

/// The columns under those names.
Columns renamed(Columns columns, const std::map<std::string, std::string>& pairs);

}  // namespace keedmd::detail
