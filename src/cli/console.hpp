// Results go to standard output; progress, notes and warnings to standard error.
#pragma once

#include <chrono>
#include <string>
#include <string_view>

#include "keedmd/fit.hpp"

namespace keedmd::cli {

/// Flushes, and throws std::system_error if the text could not be written.
void print_result(std::string_view text);
/// The result of a command that also wrote `output`. If that was standard output, it goes to
/// standard error instead.
void print_summary(std::string_view text, const std::string& output);
void print_remarks(const Names& notes, const Names& warnings);

/// One line that is rewritten on a terminal, and a line for each stage elsewhere.
class ProgressLine {
 public:
  ProgressLine();
  ProgressLine(const ProgressLine&) = delete;
  ProgressLine& operator=(const ProgressLine&) = delete;
  ~ProgressLine() { clear(); }

  ProgressCallback callback();
  void clear();

 private:
  void show(std::string_view stage, double done);

  bool terminal_;
  std::string stage_;
  std::chrono::steady_clock::time_point shown_;
};

}  // namespace keedmd::cli
