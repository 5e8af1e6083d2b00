// For POSIX. Unnamed files are Linux's, and are done without elsewhere.
#include "base/os.hpp"

#include <fcntl.h>
#include <poll.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <charconv>
#include <csignal>
#include <string>

#include "base/cancellation.hpp"

namespace keedmd::detail::os {

namespace fs = std::filesystem;

namespace {

constexpr mode_t kReadAndWrite = 0666;  // Less the umask.

}  // namespace

WritableFile::~WritableFile() {
  if (descriptor_ >= 0) ::close(descriptor_);
}

bool WritableFile::duplicate(int descriptor) {
  const int flags = ::fcntl(descriptor, F_GETFL);
  if (flags < 0 || (flags & O_ACCMODE) == O_RDONLY) {
    errno = EBADF;
    return false;
  }
  descriptor_ = ::fcntl(descriptor, F_DUPFD_CLOEXEC, 0);
  return descriptor_ >= 0;
}

bool WritableFile::append_to(const fs::path& path) {
  descriptor_ = ::open(path.c_str(), O_WRONLY | O_APPEND | O_NOCTTY | O_CLOEXEC);
  return descriptor_ >= 0;
}

bool WritableFile::create(const fs::path& path) {
  descriptor_ = ::open(path.c_str(), O_CREAT | O_EXCL | O_WRONLY | O_CLOEXEC, kReadAndWrite);
  return descriptor_ >= 0;
}

bool WritableFile::create_unnamed([[maybe_unused]] const fs::path& folder) {
#ifdef O_TMPFILE
  if (::access("/proc/self/fd", F_OK) == 0) {  // `link_as` needs it.
    descriptor_ = ::open(folder.c_str(), O_TMPFILE | O_WRONLY | O_CLOEXEC, kReadAndWrite);
  }
#endif
  return descriptor_ >= 0;
}

bool WritableFile::write(std::string_view text) const {
  while (!text.empty()) {
    checkpoint();
    const ssize_t written = ::write(descriptor_, text.data(), text.size());
    if (written >= 0) {
      text.remove_prefix(written);
    } else if (errno == EAGAIN) {  // An inherited descriptor may be non-blocking.
      pollfd room{descriptor_, POLLOUT, 0};
      ::poll(&room, 1, -1);
    } else if (errno != EINTR) {
      return false;
    }
  }
  return true;
}

bool WritableFile::sync() const { return ::fsync(descriptor_) == 0; }

bool WritableFile::link_as(const fs::path& path) const {
  const std::string self = "/proc/self/fd/" + std::to_string(descriptor_);
  return ::linkat(AT_FDCWD, self.c_str(), AT_FDCWD, path.c_str(), AT_SYMLINK_FOLLOW) == 0;
}

void WritableFile::set_permissions(fs::perms permissions) const {
  ::fchmod(descriptor_, static_cast<mode_t>(permissions));
}

bool sync_folder(const fs::path& folder) {
  const int descriptor = ::open(folder.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
  if (descriptor < 0) return errno == EACCES;  // A folder may be writable and yet not readable.
  const int error = ::fsync(descriptor) == 0 ? 0 : errno;
  ::close(descriptor);
  errno = error;
  return error == 0 || error == EINVAL || error == ENOTSUP;
}

std::optional<DescriptorPath> as_descriptor(const fs::path& path) {
  const std::string name = path.filename().string();
  int number = 0;
  const auto [end, error] = std::from_chars(name.data(), name.data() + name.size(), number);
  if (error != std::errc() || end != name.data() + name.size()) return std::nullopt;
  std::error_code absent;
  const std::string folder = fs::canonical(path.parent_path() / ".", absent).string();
  if (folder == "/dev/fd") return DescriptorPath{number, true};
  if (!folder.starts_with("/proc/") || !folder.ends_with("/fd")) return std::nullopt;
  return DescriptorPath{number,
                        folder.starts_with((fs::canonical("/proc/self", absent) / "").string())};
}

bool is_open_on(int descriptor, const fs::path& path) {
  struct stat open {};
  struct stat named {};
  return ::fstat(descriptor, &open) == 0 && ::stat(path.c_str(), &named) == 0 &&
         open.st_dev == named.st_dev && open.st_ino == named.st_ino;
}

bool is_terminal(int descriptor) { return ::isatty(descriptor) != 0; }

long process_id() { return ::getpid(); }

void survive_file_size_limit() { std::signal(SIGXFSZ, SIG_IGN); }

}  // namespace keedmd::detail::os
