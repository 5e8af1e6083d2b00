// Times as logs spell them, whatever the locale.
#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

namespace keedmd::detail {

/// A time in two parts, because a double cannot hold nanoseconds since 1970. It is missing if the
/// fraction is NaN.
struct Stamp {
  std::int64_t whole = 0;
  double fraction = 0;

  [[nodiscard]] double since(const Stamp& origin) const {
    return static_cast<double>(whole - origin.whole) + (fraction - origin.fraction);
  }
};

/// These are missing beyond ±4·10¹⁸, so that no difference of two overflows.
Stamp stamp_from(double value);
Stamp stamp_from_count(std::uint64_t count);
/// `text` as `parse_number` has read it, with no digit lost.
Stamp exact_stamp(std::string_view text, double value);

struct SpelledTime {
  enum class Form {
    absolute,  ///< With a date, a number of days, or a unit.
    of_day,    ///< 10:14:56, which starts again at midnight.
    of_hour,   ///< 14:56.2
    unclear,   ///< 14:56, which may be hours and minutes. It is read as minutes and seconds.
  };
  Stamp seconds;
  Form form = Form::absolute;
};

/// Reads the spellings that docs/logs.md lists, apart from plain numbers.
std::optional<SpelledTime> parse_time(std::string_view text);

/// Carries a clock that shows no date past midnight, and one that shows no hours past the hour.
class Rollover {
 public:
  Stamp operator()(const SpelledTime& time);

 private:
  std::int64_t last_ = 0;
  std::int64_t passed_ = 0;
};

}  // namespace keedmd::detail
