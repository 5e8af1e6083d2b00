#include "io/table.hpp"

#include <algorithm>

#include "io/text.hpp"
#include "math/check.hpp"

namespace keedmd::detail {
namespace {

constexpr int kMostFooterRows = 5;

// Without what a DOS editor or a logger that lost power leaves at the end.
std::string_view without_filler(std::string_view line) {
  while (!line.empty() && (line.back() == '\0' || line.back() == '\x1A')) line.remove_suffix(1);
  if (line.starts_with("\xEF\xBB\xBF")) line.remove_prefix(3);  // From files joined end to end.
  return line;
}

}  // namespace

Table::Table(const std::filesystem::path& path, std::vector<WantedColumn> wanted)
    : file_(path), wanted_(std::move(wanted)) {
  std::size_t bytes = 0;
  int uncommented = 0;
  std::string_view line;
  while (uncommented < 300 && first_lines_.size() < 5000 && bytes < 2 * kMaxLineBytes &&
         file_.next_line(line)) {
    first_lines_.emplace_back(without_filler(line));
    bytes += line.size();
    if (!is_comment(line)) ++uncommented;
  }
  layout_ = find_layout(name(), first_lines_, wanted_);
  line_ = layout_.first_row;
}

bool Table::next_line(std::string_view& line) {
  if (line_ < count(first_lines_)) {
    line = first_lines_[line_];
  } else if (file_.next_line(line)) {
    line = without_filler(line);
  } else {
    return false;
  }
  ++line_;
  return true;
}

bool Table::read_fields() {
  std::string_view line;
  while (next_line(line)) {
    if (line == layout_.header && !line.empty()) {
      follows_header_ = true;
    } else if (!is_comment(line)) {
      if (split_fields(line, layout_.separator, fields_)) return true;
      const std::int64_t opened = line_;
      joined_ = line;
      for (int more = 0; more < 100 && joined_.size() < kMaxLineBytes && next_line(line); ++more) {
        joined_.append(" ").append(line);
        if (split_fields(joined_, layout_.separator, fields_)) return true;
      }
      if (line_ > opened) fail("{}:{}: a quote opens here and never closes", name(), opened);
      fields_.assign(1, joined_);  // The last line, cut short.
      return true;
    }
  }
  return false;
}

// Such as "1.5e-", which the next digit would have mended.
bool Table::ends_mid_number() const {
  const std::string_view last = fields_.back();
  return !last.empty() && (last.back() < '0' || last.back() > '9') && last.size() < 40 &&
         parse_number(last).kind == Number::Kind::text &&
         parse_number(std::string(last).append("1")).kind != Number::Kind::text &&
         std::count(layout_.index.begin(), layout_.index.end(), count(fields_) - 1) > 0;
}

bool Table::next() {
  follows_header_ = follows_empty_row_ = false;
  while (read_fields()) {
    const int filled = filled_width(fields_);
    if (filled == 0) {
      follows_empty_row_ = follows_empty_row_ || count(fields_) > 1;
      continue;
    }
    const bool is_short = count(fields_) < layout_.least_width;
    if (!is_short && filled <= layout_.most_width && !ends_mid_number()) {
      if (broken_rows_ > 0) fail("{}", broken_);
      return true;
    }
    if (broken_rows_++ == 0) {
      first_broken_line_ = line_;
      broken_ = is_short || filled > layout_.most_width
                    ? fmt::format("{}:{}: the row has {} fields, but the others have {}", name(),
                                  line_, is_short ? count(fields_) : filled, layout_.least_width)
                    : fmt::format("{}:{}: column {} holds \"{}\", which is not a number", name(),
                                  line_, fields_.size(), excerpt(fields_.back()));
    }
    if (broken_rows_ > kMostFooterRows || filled > layout_.most_width) fail("{}", broken_);
  }
  finish();
  return false;
}

void Table::finish() {
  if (comma_line_ > 0 && !comma_is_certain_) fail("{}", comma_doubt_);
  if (broken_rows_ == 0) return;
  layout_.notes.push_back(fmt::format(
      "{}:{}: the last {} left out, being cut short or no data.", name(), first_broken_line_,
      broken_rows_ == 1 ? "row was" : fmt::format("{} rows were", broken_rows_)));
  broken_rows_ = 0;
}

double Table::number(int column) {
  const Number number = parse_number(text(column));
  if (number.kind == Number::Kind::text) refuse(column, "which is not a number");
  if (number.kind != Number::Kind::plain || point_line_ == 0 || comma_line_ > 0) {
    note_decimal_mark(column, number.kind);
  }
  return number.value;
}

// A file that has both marks uses one of them for thousands, and which one is anybody's guess.
void Table::note_decimal_mark(int column, Number::Kind kind) {
  if (kind == Number::Kind::missing) return;
  if (kind != Number::Kind::plain) {
    if (point_line_ > 0) {
      refuse(column, fmt::format("but line {} has a decimal point. Use one decimal mark, and none "
                                 "for thousands.",
                                 point_line_));
    }
    comma_is_certain_ = comma_is_certain_ || kind == Number::Kind::comma;
    if (comma_line_ > 0) return;
    comma_line_ = line_;
    comma_doubt_ = fmt::format(
        "{}:{}: column \"{}\" holds \"{}\", whose comma could mark decimals or "
        "thousands. Save the file with decimal points.",
        name(), line_, wanted_[column].name, text(column));
  } else if (text(column).find('.') != std::string_view::npos) {
    if (comma_line_ > 0) {
      refuse(column,
             fmt::format("but line {} has a comma in a number. Use one decimal mark, and none "
                         "for thousands.",
                         comma_line_));
    }
    point_line_ = line_;
  }
}

void Table::refuse(int column, std::string_view problem) const {
  fail("{}:{}: column \"{}\" holds \"{}\", {}", name(), line_, wanted_[column].name,
       excerpt(text(column)), problem);
}

}  // namespace keedmd::detail
