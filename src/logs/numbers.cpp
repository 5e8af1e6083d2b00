#include "logs/numbers.hpp"

#include <algorithm>
#include <charconv>
#include <chrono>
#include <cmath>
#include <string>

#include "base/text.hpp"
#include "linalg/algebra.hpp"

namespace keedmd::detail {
namespace {

using Kind = Number::Kind;
constexpr Number kMissing{Kind::missing, kNaN};

template <class T>
bool parse_whole(std::string_view text, T& value) {
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
  return error == std::errc() && end == text.data() + text.size();
}

bool is_digit(char c) { return c >= '0' && c <= '9'; }

bool means_missing(std::string_view text) {
  const std::string word = lower_case(text);
  constexpr std::string_view kWords[] = {"",        "na",      "n/a",  "#n/a",    "<na>",
                                         "nat",     "null",    "none", "missing", "#num!",
                                         "#div/0!", "#value!", "-",    "--",      "?"};
  return std::find(std::begin(kWords), std::end(kWords), word) != std::end(kWords);
}

// The spellings that from_chars does not take as they are.
Number parse_unusual(std::string_view text) {
  if (text.size() > 400) return {};
  if (means_missing(text)) return kMissing;
  std::string plain(text);
  if (text.starts_with("\xE2\x88\x92")) plain.replace(0, 3, 1, '-');  // The typographic minus.
  if (text.starts_with('+') && !text.starts_with("+-")) plain.erase(0, 1);
  Number number{Kind::plain};
  if (const std::size_t comma = plain.find(','); comma != std::string::npos) {
    if (comma + 1 == plain.size() || !is_digit(plain[comma + 1])) return {};
    const std::size_t first = plain.starts_with('-') ? 1 : 0;
    const bool grouped = comma > first && comma - first <= 3 && plain[first] != '0' &&
                         plain.size() - comma == 4 &&
                         std::all_of(&plain[comma + 1], &plain[comma + 4], is_digit);
    number.kind = grouped ? Kind::comma_maybe : Kind::comma;
    plain[comma] = '.';
  }
  if (!parse_whole(plain, number.value)) return {};
  return std::isfinite(number.value) ? number : kMissing;
}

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
    if (length < least || !parse_whole(text_.substr(0, length), value)) return false;
    text_.remove_prefix(length);
    return true;
  }

  double fraction() {
    if (!take(".") && !take(",")) return 0;
    double value = 0;
    parse_whole(std::string("0.").append(text_.substr(0, run())), value);
    text_.remove_prefix(run());
    return value;
  }

  [[nodiscard]] bool done() const { return text_.empty(); }

 private:
  [[nodiscard]] std::size_t run() const {
    return std::find_if_not(text_.begin(), text_.end(), is_digit) - text_.begin();
  }
  std::string_view text_;
};

// Days since 1970, or since the start. The scanner moves only if it finds some.
std::int64_t scan_days(Scanner& scanner) {
  int year = 0;
  int month = 0;
  int day = 0;
  Scanner s = scanner;
  if (s.digits(4, 4, year) && (s.take("-") || s.take("/")) && s.digits(1, 2, month) &&
      (s.take("-") || s.take("/")) && s.digits(1, 2, day) && (s.take("T") || s.take(" "))) {
    const auto date = std::chrono::year(year) / month / day;
    if (!date.ok()) return 0;
    scanner = s;
    return std::chrono::sys_days(date).time_since_epoch().count();
  }
  s = scanner;
  if (!s.digits(1, 5, day) || !(s.take(" days ") || s.take(" day "))) return 0;
  scanner = s;
  return day;
}

// Seconds ahead of UTC.
std::optional<int> scan_zone(Scanner& s) {
  s.take(" ");
  if (s.done() || s.take("Z") || s.take("UTC")) return 0;
  const bool ahead = s.take("+");
  int hours = 0;
  int minutes = 0;
  if (!(ahead || s.take("-")) || !s.digits(2, 2, hours)) return std::nullopt;
  s.take(":");
  s.digits(2, 2, minutes);
  return (ahead ? 60 : -60) * (60 * hours + minutes);
}

}  // namespace

Number parse_number(std::string_view text) {
  double value = 0;
  if (!parse_whole(text, value)) return parse_unusual(text);
  return std::isfinite(value) ? Number{Kind::plain, value} : kMissing;
}

std::optional<Stamp> exact_stamp(std::string_view text, double value) {
  if (!(std::abs(value) < 4e18)) return std::nullopt;
  if (std::abs(value) < 1e6) return Stamp{0, value};
  const std::size_t mark = std::min(text.find_first_of(".,"), text.size());
  Stamp stamp;
  Scanner rest(text.substr(mark));
  stamp.fraction = std::copysign(rest.fraction(), value);
  if (rest.done() && parse_whole(text.substr(0, mark), stamp.whole)) return stamp;
  return Stamp{static_cast<std::int64_t>(value), value - std::trunc(value)};
}

std::optional<Stamp> parse_clock(std::string_view text) {
  Scanner s(text);
  const std::int64_t days = scan_days(s);
  int hours = 0;
  int minutes = 0;
  int seconds = 0;
  if (!(s.digits(1, 2, hours) && s.take(":") && s.digits(2, 2, minutes) && s.take(":") &&
        s.digits(2, 2, seconds)) ||
      minutes > 59 || seconds > 60) {
    return std::nullopt;
  }
  const double fraction = s.fraction();
  const std::optional<int> zone = scan_zone(s);
  if (!zone || !s.done()) return std::nullopt;
  return Stamp{((days * 24 + hours) * 60 + minutes) * 60 + seconds - *zone, fraction};
}

}  // namespace keedmd::detail
