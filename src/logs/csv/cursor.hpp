// Reads chosen columns of a delimited text file, a row at a time.
#pragma once

#include <cmath>
#include <cstdint>

#include <string>
#include <string_view>
#include <vector>

#include "logs/csv/fields.hpp"
#include "logs/csv/layout.hpp"
#include "logs/csv/read_ahead.hpp"
#include "logs/input_file.hpp"
#include "logs/numbers.hpp"

namespace keedmd::detail {

/// Columns are counted as they were asked for. Whatever is broken or ambiguous throws `Error`, with
/// the file, the line and the column.
class CsvCursor {
 public:
  /// `head` holds the lines before `rest`. Both must outlive this.
  CsvCursor(InputFile& rest, const Names& head, Layout layout, std::vector<WantedColumn> wanted);

  /// Moves to the next row of data. False at the end.
  bool next();
  /// Whether the header came again just before this row, as it does in files joined end to end.
  [[nodiscard]] bool follows_header() const { return follows_header_; }
  /// Whether a row of nothing but separators did.
  [[nodiscard]] bool follows_empty_row() const { return follows_empty_row_; }

  [[nodiscard]] bool has(int column) const { return layout_.index[column] >= 0; }
  [[nodiscard]] const Heading& heading(int column) const { return layout_.headings[column]; }
  [[nodiscard]] std::string_view text(int column) const { return fields_[layout_.index[column]]; }
  /// NaN if the value is missing.
  double number(int column) {
    return is_plain_number(column) ? values_[layout_.index[column]] : parse(column);
  }
  /// The same, and NaN for text too.
  [[nodiscard]] double number_or_nan(int column) const;
  /// Whether the value is known already.
  [[nodiscard]] bool is_plain_number(int column) const {
    return values_ != nullptr && std::isfinite(values_[layout_.index[column]]);
  }

  [[noreturn]] void refuse(int column, std::string_view problem) const;
  [[nodiscard]] const std::string& name() const { return file_.name(); }
  [[nodiscard]] const Names& notes() const { return layout_.notes; }
  /// Once `next` has returned false: what is wrong with any last rows that were left out.
  [[nodiscard]] const std::string& broken_end() const { return broken_; }

 private:
  bool next_line(ReadAhead::Line& line);
  bool read_fields();
  void take_parsed(const ReadAhead::Line& line);
  [[nodiscard]] bool ends_mid_number() const;
  double parse(int column);
  void note_decimal_mark(int column, Number::Kind kind);
  void finish();

  InputFile& file_;
  std::vector<WantedColumn> wanted_;
  const Names& first_lines_;
  Layout layout_;
  std::int64_t line_;
  ReadAhead ahead_;
  std::string joined_;  // A row whose quotes span lines.
  Fields fields_;
  const double* values_ = nullptr;  // Of the fields, if they came parsed.
  bool follows_header_ = false;
  bool follows_empty_row_ = false;

  // A row that is not whole is an error only if a whole one comes after it.
  std::string broken_;
  std::int64_t first_broken_line_ = 0;
  int broken_rows_ = 0;

  std::int64_t point_line_ = 0;  // Where each decimal mark was seen.
  std::int64_t comma_line_ = 0;
  bool comma_is_certain_ = false;
  std::string comma_doubt_;
};

}  // namespace keedmd::detail
