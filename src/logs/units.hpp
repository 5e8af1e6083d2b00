// The units that a log states, in its header or in a row of its own.
#pragma once

#include <string>
#include <string_view>
#include <utility>

namespace keedmd::detail {

/// "speed (m/s)" and "speed [m/s]" as the name and the unit.
std::pair<std::string_view, std::string_view> name_and_unit(std::string_view name);

/// What a column's name and stated unit say about it.
struct Heading {
  std::string name{};
  std::string unit{};  ///< Empty if the log states none apart from the name.
};

/// The unit in brackets or in the row of units. Empty if there is none.
std::string_view stated_unit(const Heading& heading);

/// How many counts of a time column make a second. The unit is `asked`; else the heading's; else
/// the one in which `first` is a date between 2001 and 2096; else seconds. Throws `Error` for a
/// unit that is not known.
double counts_per_second(std::string_view asked, const Heading& heading, double first);

/// Throws `Error`, naming `source`, if this angle is in degrees.
void check_radians(const std::string& source, const Heading& heading);

}  // namespace keedmd::detail
