// The one place where users' files are opened and decoded.
#pragma once

#include <cstdint>
#include <cstdio>
#include <filesystem>
#include <memory>
#include <string>
#include <string_view>

namespace keedmd::detail {

inline constexpr std::size_t kMaxLineBytes = 1 << 20;

/// A text file, read in blocks so that its size does not matter. UTF-16 and UTF-32 become UTF-8,
/// and a byte-order mark is dropped. Other bytes pass as they are: see `as_utf8`.
/// It has cache lines of its own, since it is read on another thread than its neighbours.
class alignas(64) InputFile {
 public:
  /// Throws `Error` if the file cannot be read, or is not text.
  explicit InputFile(const std::filesystem::path& path);

  /// The next line without its end, whichever kind that is. It is valid until the next call.
  bool next_line(std::string_view& line);
  /// Everything, as valid UTF-8 with \n for every line end. Throws `Error` beyond `most` bytes.
  std::string whole(std::size_t most);

  [[nodiscard]] const std::string& name() const { return name_; }
  /// Whether the latest line was the file's last, and had no line end.
  [[nodiscard]] bool ended_mid_line() const { return mid_line_; }

 private:
  bool read_block();
  void detect_encoding();
  void decode_wide();

  std::string name_;
  std::unique_ptr<std::FILE, int (*)(std::FILE*)> file_;
  std::string raw_;   // Read, but not yet decoded.
  std::string text_;  // Decoded; what lies before `position_` is spent.
  std::size_t position_ = 0;
  std::int64_t lines_ = 0;
  std::size_t unit_ = 0;  // Bytes in a code unit; zero before the first block.
  bool big_endian_ = false;
  bool ended_ = false;
  bool mid_line_ = false;
};

/// The line without what a DOS editor, a logger that lost power, or joining files leaves in it.
std::string_view without_filler(std::string_view line);

}  // namespace keedmd::detail
