// One line of what a serial monitor captured.
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "logs/times.hpp"

namespace keedmd::detail {

struct LabelledValue {
  std::string_view label;
  std::string_view text;
  double value = 0;  ///< NaN if it is missing, or a word.
  std::string_view unit{};
};

/// The line without a terminal's colour codes.
std::string without_colours(std::string_view line);

/// Takes the monitor's stamp off the front, as in "12:03:45.620 -> " or "[12:03:45.620] ".
std::optional<SpelledTime> take_monitor_stamp(std::string_view& line);

/// Splits the likes of "x:0.1 v = 2 mode:run". False unless that is all there is, and some value is
/// a number.
bool split_labelled(std::string_view line, std::vector<LabelledValue>& values);

}  // namespace keedmd::detail
