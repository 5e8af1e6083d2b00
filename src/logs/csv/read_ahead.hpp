// Reads a table's lines on other threads, and parses the ordinary ones there.
#pragma once

#include <array>
#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "base/parallel.hpp"
#include "keedmd/matrix.hpp"
#include "logs/input_file.hpp"

namespace keedmd::detail {

class ReadAhead {
 public:
  struct Line {
    std::string_view text;
    /// Where each field ends. Empty unless the line has no quotes or padding.
    std::span<const std::uint32_t> ends{};
    /// Each such field's value if it is a number with at most a decimal point; else NaN.
    const double* values = nullptr;
  };

  /// `file` must outlive this, and is not to be read by anything else.
  ReadAhead(InputFile& file, char separator);

  /// The line holds until the next call. False at the end. Throws what `InputFile` does.
  bool next(Line& line);

 private:
  // On cache lines of its own, since each may be another thread's.
  struct alignas(64) Block {
    struct Start {
      std::uint32_t text = 0;
      std::uint32_t field = 0;
    };
    std::string text;           // Each line is followed by a zero.
    std::vector<Start> starts;  // Of each line, and then of what would be the next.
    std::vector<std::uint32_t> ends;
    Vector values;
    bool last = false;

    void read(InputFile& file);
    void parse(char separator);
    bool parse_line(std::string_view line, char separator, std::span<std::uint8_t> widths);
  };
  static constexpr int kBatch = 8;  // One batch of blocks is filled while the other is used.

  void start_filling(int first);

  std::array<Block, std::size_t{2} * kBatch> blocks_;
  InputFile& file_;
  char separator_;
  int current_ = 2 * kBatch - 1;
  std::size_t line_ = 0;
  Background filling_;  // Last, so that it is waited for before the rest goes.
};

}  // namespace keedmd::detail
