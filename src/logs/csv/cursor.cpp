#include "logs/csv/cursor.hpp"

#include "base/check.hpp"
#include "base/text.hpp"
#include "linalg/algebra.hpp"

namespace keedmd::detail {
namespace {

constexpr int kMostFooterRows = 5;

}  // namespace

CsvCursor::CsvCursor(InputFile& rest, const Names& head, Layout layout,
                     std::vector<WantedColumn> wanted)
    : file_(rest),
      wanted_(std::move(wanted)),
      first_lines_(head),
      layout_(std::move(layout)),
      line_(layout_.first_row),
      ahead_(file_, layout_.separator) {}

bool CsvCursor::next_line(ReadAhead::Line& line) {
  if (line_ < count(first_lines_)) {
    line = {first_lines_[line_]};
  } else if (!ahead_.next(line)) {
    return false;
  }
  ++line_;
  return true;
}

// Parsed values are taken as they come only once the decimal mark is known to be a point.
void CsvCursor::take_parsed(const ReadAhead::Line& line) {
  fields_.resize(line.ends.size());
  std::size_t start = 0;
  for (std::size_t i = 0; i < line.ends.size(); start = line.ends[i++] + 1)
    fields_[i] = {line.text.data() + start, line.ends[i] - start};
  if (point_line_ > 0) values_ = line.values;
}

bool CsvCursor::read_fields() {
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
      for (int more = 0;
           more < kMostQuotedLines && joined_.size() < kMaxLineBytes && next_line(line); ++more) {
        joined_.append(" ").append(line.text);
        if (!split_fields(joined_, layout_.separator, fields_)) continue;
        if (joined_ != layout_.header) return true;
        follows_header_ = true;
        fields_.assign(1, {});
        return true;
      }
      if (line_ > opened) fail("{}:{}: a quote opens here and never closes", name(), opened);
      fields_.assign(1, joined_);  // The last line, cut short.
      return true;
    }
  }
  return false;
}

// Such as "1.5e-", which the next digit would have mended.
bool CsvCursor::ends_mid_number() const {
  const std::string_view last = fields_.back();
  return !last.empty() && !is_digit(last.back()) && last.size() < 40 &&
         parse_number(last).kind == Number::Kind::text &&
         parse_number(std::string(last).append("1")).kind != Number::Kind::text &&
         contains(layout_.index, count(fields_) - 1);
}

bool CsvCursor::next() {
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

void CsvCursor::finish() {
  if (comma_line_ > 0 && !comma_is_certain_) fail("{}", comma_doubt_);
  if (broken_rows_ == 0) return;
  layout_.notes.push_back(fmt::format(
      "{}:{}: the last {} left out, being cut short or no data.", name(), first_broken_line_,
      broken_rows_ == 1 ? "row was" : fmt::format("{} rows were", broken_rows_)));
  broken_rows_ = 0;
}

double CsvCursor::number_or_nan(int column) const {
  const Number number = parse_number(text(column));
  return number.kind == Number::Kind::text ? kNaN : number.value;
}

double CsvCursor::parse(int column) {
  const Number number = parse_number(text(column));
  if (number.kind == Number::Kind::text) refuse(column, "which is not a number");
  if (number.kind != Number::Kind::plain || point_line_ == 0 || comma_line_ > 0) {
    note_decimal_mark(column, number.kind);
  }
  return number.value;
}

// A file that has both marks uses one of them for thousands, and which one is anybody's guess.
void CsvCursor::note_decimal_mark(int column, Number::Kind kind) {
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

void CsvCursor::refuse(int column, std::string_view problem) const {
  fail("{}:{}: column \"{}\" holds \"{}\", {}", name(), line_, wanted_[column].name,
       excerpt(text(column)), problem);
}

}  // namespace keedmd::detail
