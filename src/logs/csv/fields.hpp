// Cutting a line of a table into fields.
#pragma once

#include <string_view>
#include <vector>

namespace keedmd::detail {

using Fields = std::vector<std::string_view>;

/// Fields come trimmed and without their quotes; a doubled quote inside stays doubled. The
/// separator ' ' means any run of blanks. Returns false if the line ends inside quotes.
bool split_fields(std::string_view line, char separator, Fields& fields);

/// The same, for a caller to whom an open quote does not matter.
Fields fields_of(std::string_view line, char separator);

/// A row whose quotes hold line breaks may span about this many lines.
inline constexpr int kMostQuotedLines = 100;

/// How many fields there are, not counting empty ones at the end.
int filled_width(const Fields& fields);

/// Whether the line starts with #, % or //. A missing value such as #N/A is no comment.
bool is_comment(std::string_view line);
std::string_view without_comment_mark(std::string_view line);

/// Whether it surely needs no trimming.
inline bool is_bare(std::string_view field) {
  return !field.empty() && field.front() > ' ' && field.front() <= '~' && field.back() > ' ' &&
         field.back() <= '~';
}

}  // namespace keedmd::detail
