#include "logs/csv/table.hpp"

#include <algorithm>

#include "base/check.hpp"
#include "base/text.hpp"

namespace keedmd::detail {
namespace {

constexpr int kMostFooterRows = 5;

Names first_lines_of(InputFile& file) {
  Names lines;
  std::size_t bytes = 0;
  int uncommented = 0;
  std::string_view line;
  while (uncommented < 300 && lines.size() < 5000 && bytes < 2 * kMaxLineBytes &&
         file.next_line(line)) {
    lines.emplace_back(without_filler(line));
    bytes += line.size();
    if (!is_comment(line)) ++uncommented;
  }
  return lines;
}

}  // namespace

Table::Table(const std::filesystem::path& path, std::vector<WantedColumn> wanted)
    : file_(path),
      wanted_(std::move(wanted)),
      first_lines_(first_lines_of(file_)),
      layout_(find_layout(name(), first_lines_, wanted_)),
      line_(layout_.first_row),
      ahead_(file_, layout_.separator) {}

bool Table::next_line(ReadAhead::Line& line) {
  if (line_ < count(first_lines_)) {
    line = {first_lines_[line_]};
  } else if (!ahead_.next(line)) {
    return false;
  }
  ++line_;
  return true;
}

// Parsed values are taken as they come only once the decimal mark is known to be a point.
void Table::take_parsed(const ReadAhead::Line& line) {
  fields_.resize(line.ends.size());
  std::size_t start = 0;
  for (std::size_t i = 0; i < line.ends.size(); start = line.ends[i++] + 1)
    fields_[i] = {line.text.data() + start, line.ends[i] - start};
  if (point_line_ > 0) values_ = line.values;
}

bool Table::read_fields() {
  values_ = nullptr;
  ReadAhead::Line line;
  while (next_line(line)) {
    if (line.text == layout_.header && !line.text.empty()) {
      follows_header_ = true;
    } else if (!is_comment(line.text)) {
      if (!line.ends.empty()) take_parsed(line);
      if (!line.ends.empty() || split_fields(line.text, layout_.separator, fields_)) return true;
      const std::int64_t opened = line_;
      joined_ = line.text;
      for (int more = 0; more < 100 && joined_.size() < kMaxLineBytes && next_line(line); ++more) {
        joined_.append(" ").append(line.text);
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

double Table::parse(int column) {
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
