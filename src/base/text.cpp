#include "base/text.hpp"

#include <algorithm>
#include <numeric>
#include <vector>

namespace keedmd::detail {
namespace {

unsigned char byte(char c) { return static_cast<unsigned char>(c); }

bool is_utf8(std::string_view text) {
  for (std::size_t i = 0; i < text.size();) {
    const unsigned lead = byte(text[i++]);
    if (lead < 0x80) continue;
    const int more = lead >= 0xF0 ? 3 : 1 + static_cast<int>(lead >= 0xE0);
    if (lead < 0xC2 || lead > 0xF4 || i + more > text.size()) return false;
    char32_t code = lead & (0x3FU >> more);
    for (int k = 0; k < more; ++k) {
      if ((byte(text[i]) & 0xC0) != 0x80) return false;
      code = (code << 6) | (byte(text[i++]) & 0x3F);
    }
    constexpr char32_t kLeast[] = {0, 0x80, 0x800, 0x10000};
    if (code < kLeast[more] || code > 0x10FFFF || (code >= 0xD800 && code < 0xE000)) return false;
  }
  return true;
}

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

void append_utf8(char32_t code, std::string& text) {
  if (code < 0x80) return text.push_back(static_cast<char>(code));
  const int more = code >= 0x10000 ? 3 : 1 + static_cast<int>(code >= 0x800);
  text.push_back(static_cast<char>((0xFF80U >> more) | (code >> (6 * more))));
  for (int k = more - 1; k >= 0; --k)
    text.push_back(static_cast<char>(0x80 | ((code >> (6 * k)) & 0x3F)));
}

std::string as_utf8(std::string_view text) {
  if (is_utf8(text)) return std::string(text);
  // Where Windows-1252 differs from Latin-1.
  constexpr std::u32string_view kHigh = U"€?‚ƒ„…†‡ˆ‰Š‹Œ?Ž??‘’“”•–—˜™š›œ?žŸ";
  std::string converted;
  for (const char c : text)
    append_utf8(byte(c) >= 0x80 && byte(c) < 0xA0 ? kHigh[byte(c) - 0x80] : byte(c), converted);
  return converted;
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
  const std::string lower = lower_case(word.substr(0, 100));
  return *std::min_element(choices.begin(), choices.end(), [&](const auto& a, const auto& b) {
    return edit_distance(lower, lower_case(a)) < edit_distance(lower, lower_case(b));
  });
}

}  // namespace keedmd::detail
