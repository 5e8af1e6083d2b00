#include "logs/units.hpp"

#include <cmath>

#include "base/check.hpp"
#include "base/text.hpp"
#include "linalg/algebra.hpp"

namespace keedmd::detail {
namespace {

constexpr const char* kKnownUnits = "s, ms, us, ns, min, h or d";
constexpr double kSecondsInADay = 86400;

// The "ms" of "time_ms", "time.ms" or "TimeMS". It may be no unit at all.
std::string last_word(std::string_view name) {
  std::string word = lower_case(name.substr(name.find_last_of("_/ .-") + 1));
  for (const std::string_view start : {"timestamp", "time", "stamp", "elapsed", "uptime"}) {
    if (word.starts_with(start) && word.size() > start.size() + 1) return word.substr(start.size());
  }
  return word;
}

// Zero if the heading does not say.
double stated_per_second(const Heading& heading) {
  const std::string_view stated = stated_unit(heading);
  const std::string word = stated.empty() ? last_word(heading.name) : std::string(stated);
  return stated.empty() && word == "d" ? 0 : unit_per_second(word);
}

// The unit in which the stamp is a date between 2001 and 2096, counted from 1970. Zero if none is.
double epoch_per_second(double stamp) {
  for (const double factor : {1.0, 1e3, 1e6, 1e9}) {
    if (std::abs(stamp) >= 1e9 * factor && std::abs(stamp) < 4e9 * factor) return factor;
  }
  return 0;
}

// A date between 1990 and 2100 in a spreadsheet's days since 1899, or in MATLAB's since the year 0.
bool is_serial_date(double stamp) {
  constexpr double kMatlabOffset = 693960;
  const double days = stamp > kMatlabOffset ? stamp - kMatlabOffset : stamp;
  return days > 32874 && days < 73051;
}

bool is_round(double value) { return std::abs(rounded(value, 2) / value - 1) < 1e-3; }

// What the stamps suggest where nothing states their unit.
TimeUnit guess_time_unit(const Heading& heading, double first, double interval) {
  // Few machines are logged more slowly than this, and many count in milliseconds.
  constexpr double kSlowest = 10.5;
  constexpr double kFastest = 1e-7;
  const auto doubt = [&](std::string_view finding) {
    return fmt::format(
        "nothing gives the unit of the time \"{}\". {} If that is wrong, give the unit with "
        "--time-unit ({}).",
        excerpt(heading.name), finding, kKnownUnits);
  };
  if (!(interval > 0)) return {1};
  const bool serial = is_serial_date(first) && (interval < 1e-5 || !is_round(interval));
  if (serial && interval < 1e-3) {
    return {
        1 / kSecondsInADay,
        doubt(fmt::format(
            "It looks like a serial date, so it is read in days, which makes the period {:.4g} s.",
            interval * kSecondsInADay))};
  }
  // A counter since boot starts anywhere, where seconds since the start of a run start near zero.
  const bool counter = interval >= 2 && first == std::round(first) && first > 50 * interval;
  if (interval > kSlowest || interval < kFastest || counter ||
      (serial && is_round(interval * kSecondsInADay))) {
    return {
        1, doubt(fmt::format("It is read in seconds, which makes the period {:.4g} s.", interval))};
  }
  return {1};
}

}  // namespace

std::pair<std::string_view, std::string_view> name_and_unit(std::string_view name) {
  const std::size_t open = name.find_last_of("([");
  if (open == std::string_view::npos || !(name.ends_with(')') || name.ends_with(']')))
    return {name, {}};
  return {trimmed(name.substr(0, open)), name.substr(open + 1, name.size() - open - 2)};
}

std::string_view stated_unit(const Heading& heading) {
  const std::string_view unit =
      trimmed(heading.unit.empty() ? name_and_unit(heading.name).second : heading.unit);
  const bool is_index = heading.unit.empty() && parse_count(unit);  // As in q[0].
  return unit == "-" || is_index ? std::string_view() : unit;
}

double unit_per_second(std::string_view unit) {
  constexpr std::pair<std::string_view, double> kSpellings[] = {
      {" s sec second ", 1},
      {" ms msec milli millisec millisecond ", 1e3},
      {" us µs μs usec µsec micro microsec microsecond ", 1e6},
      {" ns nsec nano nanosec nanosecond ", 1e9},
      {" min minute ", 1.0 / 60},
      {" h hr hour ", 1.0 / 3600},
      {" d day ", 1 / kSecondsInADay}};
  std::string word = lower_case(trimmed(unit));
  if (word.ends_with('.')) word.pop_back();
  if (word.find(' ') != std::string::npos) return 0;
  const std::string forms[] = {' ' + word + ' ', word.size() > 2 && word.ends_with('s')
                                                     ? ' ' + word.substr(0, word.size() - 1) + ' '
                                                     : "  "};
  for (const auto& [spellings, factor] : kSpellings) {
    for (const std::string& form : forms) {
      if (spellings.find(form) != std::string_view::npos) return factor;
    }
  }
  return 0;
}

bool states_time_unit(const Heading& heading) { return stated_per_second(heading) > 0; }

TimeUnit time_unit_of(std::string_view asked, const Heading& heading, double first,
                      double interval) {
  if (!asked.empty()) {
    const double factor = unit_per_second(asked);
    if (factor == 0) fail("the time unit is \"{}\", but must be {}", asked, kKnownUnits);
    return {factor};
  }
  if (const double factor = stated_per_second(heading); factor > 0) return {factor};
  if (const double factor = epoch_per_second(first); factor > 0) {
    // Microseconds since boot pass for seconds since 1970 after a quarter of an hour.
    constexpr double kSlowestDated = 900;
    const bool doubtful = interval / factor > kSlowestDated && factor == 1;
    return doubtful ? guess_time_unit(heading, first, interval) : TimeUnit{factor};
  }
  if (const std::string_view stated = stated_unit(heading); !stated.empty()) {
    fail("the time \"{}\" is in \"{}\", which is no known unit. Give its unit (--time-unit) as {}.",
         excerpt(heading.name), excerpt(stated), kKnownUnits);
  }
  return guess_time_unit(heading, first, interval);
}

void check_radians(const std::string& source, const Heading& heading) {
  const std::string_view stated = stated_unit(heading);
  const std::string unit = stated.empty() ? last_word(heading.name) : lower_case(stated);
  if (unit == "deg" || unit == "degree" || unit == "degrees" || unit == "°" || unit == "degheading")
    fail("{}: the angle \"{}\" is in degrees; convert it to radians", source, heading.name);
}

}  // namespace keedmd::detail
