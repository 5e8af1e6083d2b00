#include "base/text.hpp"

#include <utf8.h>

#include <algorithm>
#include <charconv>
#include <cmath>
#include <iterator>
#include <numeric>
#include <vector>

#include "base/format.hpp"

namespace keedmd::detail {
namespace {

unsigned char byte(char c) { return static_cast<unsigned char>(c); }

int edit_distance(std::string_view a, std::string_view b) {
  std::vector<int> row(b.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (const char letter : a) {
    int diagonal = row[0]++;
    for (std::size_t j = 1; j < row.size(); ++j) {
      const int changed = diagonal + (letter == b[j - 1] ? 0 : 1);
      diagonal = row[j];
      row[j] = std::min({changed, row[j] + 1, row[j - 1] + 1});
    }
  }
  return row.back();
}

}  // namespace

std::string_view trimmed(std::string_view text) {
  constexpr std::string_view kNoBreak = "\xC2\xA0";
  while (!text.empty()) {
    if (text.front() == ' ' || text.front() == '\t') {
      text.remove_prefix(1);
    } else if (text.back() == ' ' || text.back() == '\t') {
      text.remove_suffix(1);
    } else if (text.starts_with(kNoBreak)) {
      text.remove_prefix(2);
    } else if (text.ends_with(kNoBreak)) {
      text.remove_suffix(2);
    } else {
      break;
    }
  }
  return text;
}

std::string lower_case(std::string_view text) {
  std::string lower(text);
  for (std::size_t i = 0; i < lower.size(); ++i) {
    const unsigned c = byte(lower[i]);
    const bool accented = i > 0 && byte(lower[i - 1]) == 0xC3 && c >= 0x80 && c < 0x9F && c != 0x97;
    if ((c >= 'A' && c <= 'Z') || accented) lower[i] = static_cast<char>(c + 0x20);
  }
  return lower;
}

std::optional<std::uint64_t> parse_count(std::string_view text) {
  std::uint64_t value = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
  return error == std::errc() && end == text.data() + text.size() ? std::optional(value)
                                                                  : std::nullopt;
}

std::string as_utf8(std::string_view text) {
  if (utf8::is_valid(text.begin(), text.end())) return std::string(text);
  // Where Windows-1252 differs from Latin-1.
  constexpr std::u32string_view kHigh = U"€?‚ƒ„…†‡ˆ‰Š‹Œ?Ž??‘’“”•–—˜™š›œ?žŸ";
  std::string converted;
  for (const char c : text) {
    utf8::append(byte(c) >= 0x80 && byte(c) < 0xA0 ? kHigh[byte(c) - 0x80] : byte(c),
                 std::back_inserter(converted));
  }
  return converted;
}

std::size_t characters(std::string_view text) {
  return std::ranges::count_if(text, [](char c) { return (byte(c) & 0xC0) != 0x80; });
}

std::string counted(std::int64_t number, std::string_view noun) {
  return fmt::format("{} {}{}", number, noun, number == 1 ? "" : "s");
}

std::string percent(double share) { return fmt::format("{:.3g} %", 100 * share); }

int digits_to_resolve(double least, double most) {
  constexpr int kUsual = 4;
  const double widths = std::max(std::abs(least), std::abs(most)) / (most - least);
  if (!std::isfinite(widths) || widths <= 1) return kUsual;
  return std::min(kUsual + static_cast<int>(std::ceil(std::log10(widths))), 17);
}

std::string excerpt(std::string_view text) {
  constexpr std::size_t kLongest = 60;
  std::string shown = as_utf8(text);
  if (shown.size() > kLongest) {
    std::size_t end = kLongest;
    while ((byte(shown[end]) & 0xC0) == 0x80) --end;
    shown.resize(end);
    shown.append("...");
  }
  std::replace_if(
      shown.begin(), shown.end(), [](char c) { return byte(c) < ' ' || c == 0x7F; }, ' ');
  return shown;
}

std::string nearest(std::string_view word, const std::vector<std::string>& choices) {
  return nearest_few(word, choices, 1).front();
}

std::vector<std::string> nearest_few(std::string_view word, const std::vector<std::string>& choices,
                                     int most) {
  constexpr std::size_t kCompared = 100;
  constexpr std::size_t kTelling = 4;  // A shorter word is in many a choice by chance.
  const std::string lower = lower_case(word.substr(0, kCompared));
  std::vector<std::pair<int, std::size_t>> ranks;
  for (std::size_t i = 0; i < choices.size(); ++i) {
    const std::string choice = lower_case(std::string_view(choices[i]).substr(0, kCompared));
    const bool within = (lower.size() >= kTelling && choice.find(lower) != std::string::npos) ||
                        choice.ends_with('.' + lower);
    const int distance = edit_distance(lower, choice);
    ranks.emplace_back(within ? std::min(distance, 2) : distance, i);
  }
  std::sort(ranks.begin(), ranks.end());
  std::vector<std::string> best;
  for (const auto& [distance, i] : ranks) {
    if (std::ssize(best) < most) best.push_back(choices[i]);
  }
  return best;
}

}  // namespace keedmd::detail
