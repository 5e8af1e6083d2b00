#include "logs/csv/separator.hpp"

#include <algorithm>
#include <map>
#include <set>
#include <tuple>

#include "base/check.hpp"
#include "logs/numbers.hpp"
#include "logs/times.hpp"

namespace keedmd::detail {
namespace {

// What comes of cutting the lines at one separator.
struct Yield {
  int values = 0;
  int words = 0;
  int rows = 0;                   // Lines with a value.
  std::map<int, int> widths{};    // How many of those have each width.
  std::set<int> header_widths{};  // Of the lines without a value.

  // Whether nearly all rows, and the header if there is one, have the same several fields.
  [[nodiscard]] bool is_even() const {
    return std::any_of(widths.begin(), widths.end(), [&](const auto& entry) {
      const auto [width, lines] = entry;
      return width > 1 && lines >= 0.9 * rows &&
             (header_widths.empty() || header_widths.contains(width));
    });
  }
};

Yield yield_of(const Names& lines, char separator) {
  Yield yield;
  for (const std::string& line : lines) {
    if (is_comment(line) || line.empty()) continue;
    const Fields fields = fields_of(line, separator);
    const int found = values_in(fields);
    if (found == 0) {
      yield.header_widths.insert(count(fields));
      continue;
    }
    yield.values += found;
    yield.words +=
        count(fields) - found - static_cast<int>(std::count(fields.begin(), fields.end(), ""));
    ++yield.rows;
    ++yield.widths[count(fields)];
  }
  return yield;
}

}  // namespace

bool is_value(std::string_view field) {
  const Number::Kind kind = parse_number(field).kind;
  return kind == Number::Kind::text ? parse_time(field).has_value() : kind != Number::Kind::missing;
}

int values_in(const Fields& fields) {
  return static_cast<int>(std::count_if(fields.begin(), fields.end(), is_value));
}

// The separator that yields the most numbers, then the least text, then the most even rows. But
// blanks also find the numbers within cells such as "step 1 of 3", so a separator that gives an
// even table is preferred to blanks that leave words.
char find_separator(const Names& lines) {
  char best = ',';
  Yield best_yield;
  const auto merit = [](const Yield& y) {
    return std::tuple(y.values, -y.words, -count(y.widths));
  };
  for (const char separator : kSeparators) {
    Yield yield = yield_of(lines, separator);
    // Decimal commas between blanks give even rows too, but no header to match.
    const bool settled = best_yield.is_even() && (best != ',' || !best_yield.header_widths.empty());
    if (separator == ' ' && settled && yield.words > 0) break;
    if (merit(yield) <= merit(best_yield)) continue;
    best = separator;
    best_yield = std::move(yield);
  }
  return best;
}

}  // namespace keedmd::detail
