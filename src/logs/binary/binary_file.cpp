#include "logs/binary/binary_file.hpp"

#include <algorithm>
#include <cerrno>
#include <cstring>

#include "base/cancellation.hpp"
#include "base/check.hpp"

namespace keedmd::detail {

BinaryFile::BinaryFile(const std::filesystem::path& path) : path_(path) {
  stream_.rdbuf()->pubsetbuf(nullptr, 0);
  stream_.open(path, std::ios::binary | std::ios::ate);
  if (!stream_) fail("cannot read {}: {}", path.string(), std::strerror(errno));
  size_ = std::max<std::streamoff>(0, stream_.tellg());
}

std::string_view BinaryFile::view(std::uint64_t offset, std::uint64_t size) {
  // It reads further ahead for as long as the reader does not leap.
  constexpr std::uint64_t kLeast = 1 << 12;
  constexpr std::uint64_t kMost = 1 << 18;
  if (offset >= size_) return {};
  size = std::min(size, size_ - offset);
  const std::uint64_t end = window_offset_ + window_.size();
  if (offset < window_offset_ || offset + size > end) {
    checkpoint();
    const bool follows = offset >= window_offset_ && offset <= end + kLeast;
    ahead_ = follows ? std::clamp(2 * ahead_, kLeast, kMost) : kLeast;
    window_.resize(std::min(std::max(size, ahead_), size_ - offset));
    window_offset_ = offset;
    read(offset, window_);
  }
  return std::string_view(window_).substr(offset - window_offset_, size);
}

void BinaryFile::read(std::uint64_t offset, std::span<char> bytes) {
  stream_.seekg(static_cast<std::streamoff>(offset));
  if (!stream_.read(bytes.data(), std::ssize(bytes)))
    fail("it cannot be read beyond byte {}", offset);
}

void BinaryFile::reserve_numbers(double numbers) {
  constexpr int kSpareMebibytes = 32;
  constexpr int kExpansion = 100;  // Measured signals, even coarse ones, pack far less well.
  reserved_ += numbers * sizeof(double);
  if (reserved_ <= kSpareMebibytes * 0x1p20 + kExpansion * static_cast<double>(size_)) return;
  fail(
      "its numbers would unpack to more than the limit of {} MiB plus {} times the file's size; "
      "if it is a real log, save it without compression",
      kSpareMebibytes, kExpansion);
}

}  // namespace keedmd::detail
