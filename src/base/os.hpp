// Everything that is asked of the operating system beyond standard C++. A port changes os.cpp
// alone.
#pragma once

#include <filesystem>
#include <optional>
#include <string_view>

namespace keedmd::detail::os {

inline constexpr int kStandardOutput = 1;
inline constexpr int kStandardError = 2;

/// A file descriptor that is open for writing. Failures return false, and leave the cause in errno.
class WritableFile {
 public:
  WritableFile() = default;
  WritableFile(const WritableFile&) = delete;
  WritableFile& operator=(const WritableFile&) = delete;
  ~WritableFile();

  /// Shares the position, and the mode, of one of this process's descriptors.
  [[nodiscard]] bool duplicate(int descriptor);
  /// Opens what exists, to write after what it holds.
  [[nodiscard]] bool append_to(const std::filesystem::path& path);
  /// Fails if the file exists.
  [[nodiscard]] bool create(const std::filesystem::path& path);
  /// Creates a file that vanishes unless `link_as` names it. Not every file system can.
  [[nodiscard]] bool create_unnamed(const std::filesystem::path& folder);

  /// Writes all of the text, and waits for a pipe that is full.
  [[nodiscard]] bool write(std::string_view text) const;
  /// Returns once the contents are on the disk.
  [[nodiscard]] bool sync() const;
  /// Fails if the name is taken.
  [[nodiscard]] bool link_as(const std::filesystem::path& path) const;
  /// Does nothing on a file system that has no permissions.
  void set_permissions(std::filesystem::perms permissions) const;

 private:
  int descriptor_ = -1;
};

/// Returns once the names in the folder are on the disk, where the file system can promise that.
[[nodiscard]] bool sync_folder(const std::filesystem::path& folder);

/// A path such as /dev/fd/3, which stands for a descriptor and not for a place in a folder.
struct DescriptorPath {
  int number;
  bool ours;  ///< Or else it is another process's.
};
/// Links are not followed.
std::optional<DescriptorPath> as_descriptor(const std::filesystem::path& path);

/// Whether the descriptor is open on the file, pipe or device that the path leads to.
bool is_open_on(int descriptor, const std::filesystem::path& path);
bool is_terminal(int descriptor);
long process_id();

/// Makes a limit on the size of files fail the write, as a full disk does, and not end the process.
void survive_file_size_limit();

}  // namespace keedmd::detail::os
