#include "logs/units.hpp"

#include <cmath>

#include "base/check.hpp"
#include "base/text.hpp"

namespace keedmd::detail {
namespace {

// Zero if it is no unit of time.
double per_second(std::string_view unit) {
  constexpr std::pair<std::string_view, double> kSpellings[] = {
      {" s sec second ", 1},
      {" ms msec milli millisec millisecond ", 1e3},
      {" us µs μs usec µsec micro microsec microsecond ", 1e6},
      {" ns nsec nano nanosec nanosecond ", 1e9},
      {" min minute ", 1.0 / 60},
      {" h hr hour ", 1.0 / 3600}};
  std::string word = lower_case(trimmed(unit));
  if (word.ends_with('.')) word.pop_back();
  const std::string singular =
      word.size() > 2 && word.ends_with('s') ? word.substr(0, word.size() - 1) : word;
  for (const auto& [spellings, factor] : kSpellings) {
    for (const std::string& form : {word, singular}) {
      if (spellings.find(fmt::format(" {} ", form)) != std::string_view::npos) return factor;
    }
  }
  return 0;
}

// The "ms" of "time_ms". It may be no unit at all.
std::string_view last_word(std::string_view name) {
  return name.substr(name.find_last_of("_/ ") + 1);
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
  return unit == "-" ? std::string_view() : unit;
}

double counts_per_second(std::string_view asked, const Heading& heading, double first) {
  constexpr const char* kKnown = "s, ms, us, ns, min or h";
  if (!asked.empty()) {
    if (per_second(asked) == 0) fail("the time unit is \"{}\", but must be {}", asked, kKnown);
    return per_second(asked);
  }
  const std::string_view stated = stated_unit(heading);
  if (const double factor = per_second(stated.empty() ? last_word(heading.name) : stated);
      factor > 0)
    return factor;
  for (const double factor : {1.0, 1e3, 1e6, 1e9}) {
    if (std::abs(first) >= 1e9 * factor && std::abs(first) < 4e9 * factor) return factor;
  }
  if (!stated.empty()) {
    fail("the time \"{}\" is in \"{}\", which is no known unit. Give its unit (--time-unit) as {}.",
         excerpt(heading.name), excerpt(stated), kKnown);
  }
  return 1;
}

void check_radians(const std::string& source, const Heading& heading) {
  const std::string_view stated = stated_unit(heading);
  const std::string unit = lower_case(stated.empty() ? last_word(heading.name) : stated);
  if (unit == "deg" || unit == "degree" || unit == "degrees" || unit == "°")
    fail("{}: the angle \"{}\" is in degrees; convert it to radians", source, heading.name);
}

}  // namespace keedmd::detail
