// A log of text, whose first lines can be studied before it is read.
#pragma once

#include <cstdint>
#include <filesystem>
#include <string>
#include <string_view>

#include "keedmd/logs.hpp"
#include "logs/input_file.hpp"

namespace keedmd::detail {

/// It is read once from its start, so it may be a pipe.
class TextFile {
 public:
  explicit TextFile(const std::filesystem::path& path);

  [[nodiscard]] const std::string& name() const { return rest_.name(); }
  /// The first 300 lines, not counting comments.
  [[nodiscard]] const Names& head() const { return head_; }
  /// The file from after its head, for a reader that does not call `next_line`.
  InputFile& rest() { return rest_; }

  /// Each line from the first, valid until the next call. A last line that has no line end may have
  /// lost part of a number, so `is_cut` tells of it.
  bool next_line(std::string_view& line);
  [[nodiscard]] bool is_cut() const;

  /// The value of a field of the present line, or NaN if it is missing.
  [[nodiscard]] double number(std::string_view field, std::string_view column) const;
  /// Throws `Error`, naming the file and the present line.
  [[noreturn]] void refuse(std::string_view problem) const;

 private:
  InputFile rest_;
  Names head_;
  std::int64_t line_ = 0;
};

}  // namespace keedmd::detail
