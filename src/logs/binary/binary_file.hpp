// A binary log, read at any offset without holding it all.
#pragma once

#include <cstdint>
#include <filesystem>
#include <fstream>
#include <span>
#include <string>
#include <string_view>

namespace keedmd::detail {

/// Its errors, like all those of a binary form's reader, leave the file's name to the caller.
class BinaryFile {
 public:
  explicit BinaryFile(const std::filesystem::path& path);

  [[nodiscard]] const std::filesystem::path& path() const { return path_; }
  [[nodiscard]] std::uint64_t size() const { return size_; }

  /// That many bytes, or those that there are. They are valid until the next call.
  std::string_view view(std::uint64_t offset, std::uint64_t size);
  /// Throws `Error` unless there are enough.
  void read(std::uint64_t offset, std::span<char> bytes);

  /// Accounts for numbers that are about to be unpacked from the file. Throws `Error` once they
  /// take more memory than any real log of its size could fill, as a decompression bomb would.
  void reserve_numbers(double numbers);

 private:
  std::filesystem::path path_;
  std::ifstream stream_;
  std::uint64_t size_ = 0;
  std::string window_;
  std::uint64_t window_offset_ = 0;
  std::uint64_t ahead_ = 0;
  double reserved_ = 0;
};

}  // namespace keedmd::detail
