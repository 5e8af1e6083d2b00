// The calendar is std::chrono's. The text is scanned here, because date::parse takes 450 ns for a
// stamp, which is several times as long as the rest of a row takes.
#include "logs/times.hpp"

#include <algorithm>
#include <chrono>
#include <cmath>
#include <string>

#include "base/text.hpp"
#include "linalg/algebra.hpp"
#include "logs/numbers.hpp"
#include "logs/units.hpp"

namespace keedmd::detail {
namespace {

using Form = SpelledTime::Form;

constexpr double kLargestStamp = 4e18;
constexpr double kExactBelow = 1e6;  // A double holds such a time to well under a nanosecond.
constexpr int kHour = 3600;
constexpr int kDay = 24 * kHour;

// Reads fixed patterns from the front of a text.
class Scanner {
 public:
  explicit Scanner(std::string_view text) : text_(text) {}

  bool take(std::string_view word) {
    if (!text_.starts_with(word)) return false;
    text_.remove_prefix(word.size());
    return true;
  }

  bool digits(std::size_t least, std::size_t most, int& value) {
    const std::size_t length = std::min(run(), most);
    if (length < least) return false;
    value = 0;
    for (const char digit : text_.substr(0, length)) value = 10 * value + (digit - '0');
    text_.remove_prefix(length);
    return true;
  }

  bool month_name(int& month) {
    constexpr std::string_view kMonths = "janfebmaraprmayjunjulaugsepoctnovdec";
    const std::size_t at = text_.size() < 3 ? 1 : kMonths.find(lower_case(text_.substr(0, 3)));
    if (at == std::string_view::npos || at % 3 != 0) return false;
    month = static_cast<int>(at / 3) + 1;
    text_.remove_prefix(3);
    return true;
  }

  // The digits after a decimal mark, if there is one.
  std::optional<double> fraction() {
    if (!take(".") && !take(",")) return std::nullopt;
    // Fifteen digits and their power of ten are exact, so one division rounds correctly.
    double digits = 0;
    double scale = 1;
    for (const char digit : text_.substr(0, std::min<std::size_t>(run(), 15))) {
      digits = 10 * digits + (digit - '0');
      scale *= 10;
    }
    text_.remove_prefix(run());
    return digits / scale;
  }

  [[nodiscard]] bool done() const { return text_.empty(); }

 private:
  [[nodiscard]] std::size_t run() const {
    return std::find_if_not(text_.begin(), text_.end(), is_digit) - text_.begin();
  }
  std::string_view text_;
};

// Days since 1970, or since the start, and what parts them from the time of day. The scanner moves
// only if it finds some. 01/02/2024 is none, since either number may be the day.
std::optional<std::int64_t> scan_days(Scanner& scanner) {
  int year = 0;
  int month = 0;
  int day = 0;
  Scanner s = scanner;
  const auto slashed = [&] {
    if (!(s.digits(1, 2, day) && s.take("/") && s.digits(1, 2, month) && s.take("/") &&
          s.digits(4, 4, year)))
      return false;
    if (month > 12) std::swap(day, month);
    return day > 12 || day == month;
  };
  const auto again = [&] { return (s = scanner, true); };
  const auto mark = [&] { return s.take("-") || s.take("/") || s.take("."); };
  if ((s.digits(4, 4, year) && mark() && s.digits(1, 2, month) && mark() && s.digits(1, 2, day)) ||
      (again() && s.digits(4, 4, year) && s.digits(2, 2, month) && s.digits(2, 2, day)) ||
      (again() && s.digits(1, 2, day) && s.take(".") && s.digits(1, 2, month) && s.take(".") &&
       s.digits(4, 4, year)) ||
      (again() && slashed()) ||
      (again() && s.digits(1, 2, day) && (s.take("-") || s.take(" ")) && s.month_name(month) &&
       (s.take("-") || s.take(" ")) && s.digits(4, 4, year))) {
    const auto date = std::chrono::year(year) / month / day;
    if (!date.ok() || !(s.take("T") || s.take(" ") || s.take("_"))) return std::nullopt;
    scanner = s;
    return std::chrono::sys_days(date).time_since_epoch().count();
  }
  s = scanner;
  const int sign = s.take("-") ? -1 : 1;  // pandas: -1 days +23:59:59.98
  if (!s.digits(1, 5, day) || !(s.take(" days") || s.take(" day"))) return std::nullopt;
  s.take(",");
  if (!s.take(" ")) return std::nullopt;
  s.take("+");
  scanner = s;
  return sign * day;
}

// Seconds ahead of UTC.
std::optional<int> scan_zone(Scanner& s) {
  s.take(" ");
  if (!s.take("UTC")) s.take("GMT");
  if (s.done() || s.take("Z")) return 0;
  const bool ahead = s.take("+");
  int hours = 0;
  int minutes = 0;
  if (!(ahead || s.take("-")) || !s.digits(2, 2, hours)) return std::nullopt;
  s.take(":");
  s.digits(2, 2, minutes);
  return (ahead ? 60 : -60) * (60 * hours + minutes);
}

// The hours that AM or PM adds to 0 … 11.
std::optional<int> scan_half_day(Scanner& scanner) {
  Scanner s = scanner;
  if (!s.take(" ")) s.take("\xE2\x80\xAF");  // Unicode's locales put a narrow no-break space here.
  const bool morning = s.take("AM") || s.take("am") || s.take("a.m.");
  if (!morning && !(s.take("PM") || s.take("pm") || s.take("p.m."))) return std::nullopt;
  scanner = s;
  return morning ? 0 : 12;
}

std::optional<SpelledTime> parse_clock(std::string_view text) {
  Scanner s(text);
  const std::optional<std::int64_t> days = scan_days(s);
  int hours = 0;
  int minutes = 0;
  int seconds = 0;
  bool has_seconds = true;
  if (Scanner basic = s; days && basic.digits(2, 2, hours) && basic.digits(2, 2, minutes) &&
                         basic.digits(2, 2, seconds)) {
    s = basic;
  } else {
    if (!(s.digits(1, 4, hours) && s.take(":") && s.digits(2, 2, minutes))) return std::nullopt;
    has_seconds = s.take(":");
    if (has_seconds && !s.digits(2, 2, seconds)) return std::nullopt;
  }
  if (minutes > 59 || seconds > 60) return std::nullopt;
  std::optional<double> fraction = s.fraction();
  if (int milliseconds = 0; has_seconds && !fraction && s.take(":")) {
    if (!s.digits(3, 3, milliseconds)) return std::nullopt;
    fraction = milliseconds / 1000.0;
  }
  if (!has_seconds && !days && s.done())
    return SpelledTime{{60 * hours + minutes, fraction.value_or(0)},
                       fraction ? Form::of_hour : Form::unclear};
  if (!has_seconds && fraction) return std::nullopt;
  if (const std::optional<int> half_day = scan_half_day(s)) {
    if (hours > 12) return std::nullopt;
    hours = hours % 12 + *half_day;
  }
  const std::optional<int> zone = scan_zone(s);
  if (!zone || !s.done()) return std::nullopt;
  const std::int64_t whole =
      days.value_or(0) * kDay + hours * kHour + minutes * 60 + seconds - *zone;
  return SpelledTime{{whole, fraction.value_or(0)}, days ? Form::absolute : Form::of_day};
}

// MATLAB's 0.02 sec, or 20ms.
std::optional<SpelledTime> parse_duration(std::string_view text) {
  const std::size_t end = text.find_last_of("0123456789") + 1;
  if (end == 0 || end == text.size()) return std::nullopt;
  const Number number = parse_number(text.substr(0, end));
  if (number.kind == Number::Kind::text || number.kind == Number::Kind::missing)
    return std::nullopt;
  const double per_second = unit_per_second(text.substr(end));
  if (per_second == 0) return std::nullopt;
  return SpelledTime{stamp_from(number.value / per_second)};
}

}  // namespace

Stamp stamp_from(double value) {
  if (!(std::abs(value) < kLargestStamp)) return {0, kNaN};
  if (std::abs(value) < kExactBelow) return {0, value};
  return {static_cast<std::int64_t>(value), value - std::trunc(value)};
}

Stamp stamp_from_count(std::uint64_t count) {
  const Stamp rough = stamp_from(static_cast<double>(count));
  return rough.whole == 0 ? rough : Stamp{static_cast<std::int64_t>(count), 0};
}

Stamp exact_stamp(std::string_view text, double value) {
  const Stamp rough = stamp_from(value);
  if (rough.whole <= 0) return rough;
  const std::size_t mark = std::min(text.find_first_of(".,"), text.size());
  Scanner rest(text.substr(mark));
  const double fraction = rest.fraction().value_or(0);
  const std::optional<std::uint64_t> whole = parse_count(text.substr(0, mark));
  return rest.done() && whole ? Stamp{static_cast<std::int64_t>(*whole), fraction} : rough;
}

std::optional<SpelledTime> parse_time(std::string_view text) {
  constexpr std::size_t kLongest = 80;
  if (text.empty() || text.size() > kLongest) return std::nullopt;
  if (const std::optional<SpelledTime> time = parse_clock(text)) return time;
  if (text.starts_with('-')) {  // A negative duration.
    const std::optional<SpelledTime> time = parse_clock(text.substr(1));
    if (time && time->form != Form::absolute && time->form != Form::unclear)
      return SpelledTime{{-time->seconds.whole, -time->seconds.fraction}};
  }
  return parse_duration(text);
}

Stamp Rollover::operator()(const SpelledTime& time) {
  const int cycle = time.form == Form::of_day ? kDay : kHour;
  // From the end of the cycle to its start. Any other step back is a restart.
  if (time.form != Form::absolute && last_ < cycle &&
      last_ - time.seconds.whole > cycle - cycle / 24)
    passed_ += cycle;
  last_ = time.seconds.whole;
  return {time.seconds.whole + passed_, time.seconds.fraction};
}

}  // namespace keedmd::detail
