#include "logs/numbers.hpp"

#include <fast_float/fast_float.h>

#include <algorithm>
#include <cmath>
#include <string>

#include "base/lists.hpp"
#include "base/text.hpp"
#include "linalg/algebra.hpp"

namespace keedmd::detail {
namespace {

using Kind = Number::Kind;
constexpr Number kMissing{Kind::missing, kNaN};

bool parse_whole(std::string_view text, double& value) {
  const auto [end, error] = fast_float::from_chars(text.data(), text.data() + text.size(), value);
  return error == std::errc() && end == text.data() + text.size();
}

bool means_missing(std::string_view text) {
  const std::string word = lower_case(text);
  constexpr std::string_view kWords[] = {"",        "na",      "n/a",  "#n/a",    "<na>",
                                         "nat",     "null",    "none", "missing", "#num!",
                                         "#div/0!", "#value!", "-",    "--",      "?"};
  return contains(kWords, word);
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

}  // namespace

Number parse_number(std::string_view text) {
  double value = 0;
  if (!parse_whole(text, value)) return parse_unusual(text);
  return std::isfinite(value) ? Number{Kind::plain, value} : kMissing;
}

}  // namespace keedmd::detail
