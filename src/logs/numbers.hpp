// Numbers and times as logs spell them, whatever the locale.
#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

namespace keedmd::detail {

struct Number {
  enum class Kind {
    plain,        ///< No decimal comma. It may have a point.
    comma,        ///< Has a decimal comma.
    comma_maybe,  ///< Such as 1,234, whose comma could also mark thousands. Read as a decimal one.
    missing,      ///< Empty, NaN, NA, an infinity and the like. The value is NaN.
    text,
  };
  Kind kind = Kind::text;
  double value = 0;
};

/// `text` must be trimmed.
Number parse_number(std::string_view text);

/// A time in two parts, because a double cannot hold nanoseconds since 1970.
struct Stamp {
  std::int64_t whole = 0;
  double fraction = 0;

  [[nodiscard]] double since(const Stamp& origin) const {
    return static_cast<double>(whole - origin.whole) + (fraction - origin.fraction);
  }
};

/// `text` as `parse_number` has read it, with no digit lost. Nothing if it is out of range.
std::optional<Stamp> exact_stamp(std::string_view text, double value);

/// Seconds, from an ISO 8601 date and time, a time of day, or pandas' "2 days 03:04:05.6".
std::optional<Stamp> parse_clock(std::string_view text);

}  // namespace keedmd::detail
