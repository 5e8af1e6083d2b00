#include "logs/text_file.hpp"

#include "base/cancellation.hpp"
#include "base/check.hpp"
#include "base/text.hpp"
#include "logs/csv/fields.hpp"
#include "logs/numbers.hpp"

namespace keedmd::detail {

TextFile::TextFile(const std::filesystem::path& path) : rest_(path) {
  constexpr int kHeadLines = 300;
  constexpr int kWithComments = 5000;
  std::size_t bytes = 0;
  int uncommented = 0;
  std::string_view line;
  while (uncommented < kHeadLines && count(head_) < kWithComments && bytes < 2 * kMaxLineBytes &&
         rest_.next_line(line)) {
    head_.emplace_back(without_filler(line));
    bytes += line.size();
    if (!is_comment(line)) ++uncommented;
  }
}

bool TextFile::next_line(std::string_view& line) {
  if (line_ < count(head_)) {
    line = head_[line_];
  } else {
    if (!rest_.next_line(line)) return false;
    line = without_filler(line);
  }
  if (++line_ % 4096 == 0) checkpoint();
  return true;
}

bool TextFile::is_cut() const { return line_ >= count(head_) && rest_.ended_mid_line(); }

double TextFile::number(std::string_view field, std::string_view column) const {
  const Number number = parse_number(field);
  if (number.kind != Number::Kind::text) return number.value;
  refuse(fmt::format("column \"{}\" holds \"{}\", which is not a number", excerpt(column),
                     excerpt(field)));
}

void TextFile::refuse(std::string_view problem) const { fail("{}:{}: {}", name(), line_, problem); }

}  // namespace keedmd::detail
