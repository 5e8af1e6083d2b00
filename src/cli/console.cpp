#include "cli/console.hpp"

#include <cerrno>
#include <cstdio>
#include <system_error>

#include "base/format.hpp"
#include "base/os.hpp"

namespace keedmd::cli {

void print_result(std::string_view text) {
  if (std::fwrite(text.data(), 1, text.size(), stdout) != text.size() || std::fflush(stdout) != 0) {
    throw std::system_error(errno, std::generic_category(), "cannot write to standard output");
  }
}

void print_summary(std::string_view text, const std::string& output) {
  if (output.empty() || !detail::os::is_open_on(detail::os::kStandardOutput, output))
    return print_result(text);
  fmt::print(stderr, "{}", text);
}

void print_remarks(const Names& notes, const Names& warnings) {
  for (const std::string& note : notes) fmt::print(stderr, "note: {}\n", note);
  for (const std::string& warning : warnings) fmt::print(stderr, "warning: {}\n", warning);
}

ProgressLine::ProgressLine() : terminal_(detail::os::is_terminal(detail::os::kStandardError)) {}

ProgressCallback ProgressLine::callback() {
  return [this](std::string_view stage, double done) { show(stage, done); };
}

void ProgressLine::clear() {
  if (terminal_ && !stage_.empty()) std::fputs("\r\033[K", stderr);
  stage_.clear();
}

void ProgressLine::show(std::string_view stage, double done) {
  const auto now = std::chrono::steady_clock::now();
  const bool same = stage == stage_;
  if (same && now - shown_ < std::chrono::milliseconds(terminal_ ? 100 : 10000)) return;
  stage_ = stage;
  shown_ = now;
  if (terminal_) {
    fmt::print(stderr, "\r\033[K{} {:3.0f} %", stage, 100 * done);
  } else if (same) {
    fmt::print(stderr, "{} {:.0f} %\n", stage, 100 * done);
  } else {
    fmt::print(stderr, "{}\n", stage);
  }
}

}  // namespace keedmd::cli
