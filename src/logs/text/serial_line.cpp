#include "logs/text/serial_line.hpp"

#include <algorithm>
#include <cmath>

#include "base/text.hpp"
#include "linalg/algebra.hpp"
#include "logs/numbers.hpp"

namespace keedmd::detail {
namespace {

// Braces let a line of JSON pass, and > is Teleplot's mark.
constexpr std::string_view kBetweenValues = " \t,;|{}>";
constexpr std::string_view kAfterLabel = ":=";

std::string_view after_any(std::string_view text, std::string_view characters) {
  return text.substr(std::min(text.find_first_not_of(characters), text.size()));
}

std::string_view unquoted(std::string_view text) {
  return text.size() > 1 && text.starts_with('"') && text.ends_with('"')
             ? text.substr(1, text.size() - 2)
             : text;
}

bool starts_like_a_word(std::string_view text) {
  const auto first = text.empty() ? 0 : static_cast<unsigned char>(text.front());
  return first == '_' || first == '/' || first >= 0x80 ||
         ((first | 0x20) >= 'a' && (first | 0x20) <= 'z');
}

// A number, perhaps with a unit right behind it, or a word. False for the likes of 0x1F.
bool parse_value(std::string_view token, LabelledValue& value) {
  value.text = token;
  const Number whole = parse_number(token);
  value.value = whole.kind == Number::Kind::plain ? whole.value : kNaN;
  if (whole.kind != Number::Kind::text || starts_like_a_word(token)) return token != "-";
  const std::size_t end = std::min(token.find_first_not_of("+-.0123456789"), token.size());
  const Number number = parse_number(token.substr(0, end));
  value = {value.label, token.substr(0, end), number.value, token.substr(end)};
  return number.kind == Number::Kind::plain && value.unit != "e" && value.unit != "E" &&
         value.unit.find_first_of("01456789+-") == std::string_view::npos &&
         !value.unit.starts_with('x');
}

}  // namespace

std::string without_colours(std::string_view line) {
  std::string plain;
  for (std::size_t at = line.find("\x1B["); at != std::string_view::npos; at = line.find("\x1B[")) {
    plain += line.substr(0, at);
    line = after_any(line.substr(at + 2), "0123456789;");
    if (line.starts_with('m')) line.remove_prefix(1);
  }
  return plain += line;
}

std::optional<SpelledTime> take_monitor_stamp(std::string_view& line) {
  const bool bracketed = line.starts_with('[');
  const std::string_view start = line.substr(0, 48);
  const std::size_t mark = start.find(bracketed ? ']' : '>');
  if (mark == std::string_view::npos) return std::nullopt;
  std::string_view text = bracketed ? start.substr(1, mark - 1) : start.substr(0, mark);
  if (text.ends_with('-')) text.remove_suffix(1);
  const std::optional<SpelledTime> time = parse_time(trimmed(text));
  if (time) line = trimmed(line.substr(mark + 1));
  return time;
}

bool split_labelled(std::string_view line, std::vector<LabelledValue>& values) {
  constexpr std::size_t kLongestLabel = 60;
  values.clear();
  for (line = after_any(line, kBetweenValues); !line.empty();
       line = after_any(line, kBetweenValues)) {
    const std::size_t mark = line.find_first_of(kAfterLabel);
    std::string_view label = trimmed(line.substr(0, mark));
    // A word between a value and the next separator is its unit.
    const std::size_t separator = label.find_first_of("\t,;|");
    if (mark == std::string_view::npos || separator != std::string_view::npos) {
      const std::string_view unit = trimmed(label.substr(0, separator));
      if (values.empty() || !values.back().unit.empty() ||
          unit.find(' ') != std::string_view::npos || !(starts_like_a_word(unit) || unit == "%")) {
        return false;
      }
      values.back().unit = unit;
      line.remove_prefix(unit.data() + unit.size() - line.data());
      continue;
    }
    label = unquoted(label);
    if (!starts_like_a_word(label) || label.size() > kLongestLabel) return false;
    const std::string_view rest = after_any(line.substr(mark + 1), " \t");
    const std::string_view token = rest.substr(0, rest.find_first_of(kBetweenValues));
    if (values.empty() && starts_like_a_word(token) &&
        token.find_first_of(kAfterLabel) != std::string_view::npos) {
      line = rest;  // The label was a tag, as in "main: x=1".
      continue;
    }
    if (token.empty() || token.find_first_of(kAfterLabel) != std::string_view::npos ||
        !parse_value(unquoted(token), values.emplace_back(LabelledValue{label, {}}))) {
      return false;
    }
    line = rest.substr(token.size());
  }
  return std::any_of(values.begin(), values.end(),
                     [](const LabelledValue& v) { return !std::isnan(v.value); });
}

}  // namespace keedmd::detail
