// The one place where files are written.
#pragma once

#include <filesystem>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "base/os.hpp"

namespace keedmd::detail {

/// A file that appears whole on `commit`, or not at all. Until then it has no name where the file
/// system allows that, so not even a killed process leaves anything behind.
///
/// Descriptors (/dev/stdout, /dev/fd/3), pipes and devices cannot be replaced. They are written in
/// place, after whatever they hold.
class OutputFile {
 public:
  /// Throws `Error` if the place cannot be written to.
  explicit OutputFile(const std::filesystem::path& path);
  OutputFile(const OutputFile&) = delete;
  OutputFile& operator=(const OutputFile&) = delete;
  ~OutputFile();

  /// These throw std::system_error if the disk is full or fails.
  void write(std::string_view text);
  /// Puts everything on the disk, still under no name.
  void finish();
  void commit();

 private:
  bool create_beside();
  void flush();
  void check(bool succeeded) const;
  void take_name();
  [[nodiscard]] std::filesystem::path temporary_name() const;

  std::filesystem::path path_;
  std::filesystem::path temporary_;  // Empty while the file has no name.
  std::string buffer_;
  os::WritableFile file_;
  bool in_place_ = false;
};

void write_file(const std::filesystem::path& path, std::string_view text);

/// Relative paths and their contents.
using Files = std::vector<std::pair<std::string, std::string>>;

/// Creates the directory if need be. No file appears until all are on the disk.
void write_files(const std::filesystem::path& directory, const Files& files);

}  // namespace keedmd::detail
