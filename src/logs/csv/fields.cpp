#include "logs/csv/fields.hpp"

#include <algorithm>

#include "base/text.hpp"

namespace keedmd::detail {
namespace {

constexpr std::size_t kNowhere = std::string_view::npos;

std::size_t closing_quote(std::string_view line, std::size_t opening) {
  std::size_t at = line.find('"', opening + 1);
  while (at != kNowhere && at + 1 < line.size() && line[at + 1] == '"') at = line.find('"', at + 2);
  return at;
}

std::size_t field_end(std::string_view line, std::size_t at, char separator) {
  if (separator != ' ') return std::min(line.find(separator, at), line.size());
  while (at < line.size() && line[at] != ' ' && line[at] != '\t') ++at;
  return at;
}

}  // namespace

bool split_fields(std::string_view line, char separator, Fields& fields) {
  fields.clear();
  for (std::size_t at = 0; at <= line.size(); ++at) {
    while (at < line.size() && (line[at] == ' ' || (line[at] == '\t' && separator != '\t'))) ++at;
    if (separator == ' ' && at == line.size()) break;
    const std::size_t start = at;
    const bool quoted = at < line.size() && line[at] == '"';
    const std::size_t close = quoted ? closing_quote(line, at) : at;
    if (close == kNowhere) return false;
    at = field_end(line, close, separator);
    std::string_view field = line.substr(start, at - start);
    // Text after the closing quote leaves the field as it is, so that it cannot pass for a number.
    if (quoted && trimmed(line.substr(close + 1, at - close - 1)).empty()) {
      field = line.substr(start + 1, close - start - 1);
    }
    fields.push_back(is_bare(field) ? field : trimmed(field));
  }
  return true;
}

Fields fields_of(std::string_view line, char separator) {
  Fields fields;
  split_fields(line, separator, fields);
  return fields;
}

int filled_width(const Fields& fields) {
  auto width = static_cast<int>(fields.size());
  while (width > 0 && fields[width - 1].empty()) --width;
  return width;
}

bool is_comment(std::string_view line) {
  if (!line.empty() && line.front() > '/') return false;
  line.remove_prefix(std::min(line.find_first_not_of(" \t"), line.size()));
  if (!line.starts_with('#')) return line.starts_with('%') || line.starts_with("//");
  return !(line.starts_with("#N/A") || line.starts_with("#NUM!") || line.starts_with("#DIV/0!") ||
           line.starts_with("#VALUE!") || line.starts_with("#REF!"));
}

std::string_view without_comment_mark(std::string_view line) {
  if (!is_comment(line)) return line;
  line = trimmed(line);
  return line.substr(std::min(line.find_first_not_of("#%/"), line.size()));
}

}  // namespace keedmd::detail
