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

/// How many of this unit make a second. Zero if it is no unit of time.
double unit_per_second(std::string_view unit);

/// Whether the heading of a column of times gives their unit.
bool states_time_unit(const Heading& heading);

struct TimeUnit {
  double per_second = 1;
  std::string doubt{};  ///< A warning, if the unit is a guess that leaves the period implausible.
};

/// The unit of a column of times: `asked`; else the heading's; else the one in which its `first`
/// stamp is a date; else seconds. `interval` is the usual one between its stamps, if that is known.
/// Throws `Error` for a unit that is not known.
TimeUnit time_unit_of(std::string_view asked, const Heading& heading, double first = 0,
                      double interval = 0);

/// Throws `Error`, naming `source`, if this angle is in degrees.
void check_radians(const std::string& source, const Heading& heading);

}  // namespace keedmd::detail
