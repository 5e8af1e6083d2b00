#include "formats/json_writer.hpp"

#include <fmt/core.h>

#include <cmath>

#include "base/text.hpp"

namespace keedmd::detail {

void JsonWriter::value(double number) {
  if (std::isnan(number)) return value("nan");
  if (std::isinf(number)) return value(number > 0 ? "inf" : "-inf");
  // Parsers read "-0" as the integer zero.
  text_ += number == 0 && std::signbit(number) ? "-0.0" : fmt::format("{}", number);
}

void JsonWriter::value(std::string_view text) {
  text_ += '"';
  for (const char c : as_utf8(text)) {
    if (c == '"' || c == '\\') text_ += '\\';
    if (static_cast<unsigned char>(c) < ' ' || c == '<') {
      text_ += fmt::format("\\u{:04x}", static_cast<int>(c));
    } else {
      text_ += c;
    }
  }
  text_ += '"';
}

void JsonWriter::value(const Matrix& matrix) {
  std::vector<Vector> rows;
  rows.reserve(matrix.rows());
  for (int i = 0; i < matrix.rows(); ++i)
    rows.emplace_back(matrix.row(i).begin(), matrix.row(i).end());
  value(rows);
}

void JsonWriter::open(char bracket) {
  text_ += bracket;
  ++depth_;
  empty_ = true;
}

void JsonWriter::close(char bracket, bool same_line) {
  --depth_;
  if (!empty_ && !same_line) text_.append("\n").append(2 * depth_, ' ');
  text_ += bracket;
  empty_ = false;
}

void JsonWriter::next_line() {
  text_.append(empty_ ? "\n" : ",\n").append(2 * depth_, ' ');
  empty_ = false;
}

}  // namespace keedmd::detail
