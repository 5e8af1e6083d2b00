#include "formats/output_file.hpp"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <atomic>
#include <cerrno>
#include <cstring>
#include <deque>
#include <system_error>

#include "base/cancellation.hpp"
#include "base/check.hpp"

namespace keedmd::detail {

namespace fs = std::filesystem;

OutputFile::OutputFile(const fs::path& path) : path_(path) {
  if (path.empty()) fail("the output's name is empty");
  std::error_code error;
  const fs::file_status status = fs::status(path, error);
  // Standard output may be a file that the shell has opened to append to.
  const bool standard = fs::is_regular_file(status) && fs::equivalent(path, "/dev/stdout", error);
  direct_ = standard || (fs::exists(status) && !fs::is_regular_file(status));
  if (standard) {
    descriptor_ = ::fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, 0);
  } else if (direct_) {
    descriptor_ = ::open(path.c_str(), O_WRONLY | O_CLOEXEC);
  } else {
    if (fs::exists(status)) path_ = fs::canonical(path);  // A link stays a link.
#ifdef O_TMPFILE
    if (::access("/proc/self/fd", F_OK) == 0) {
      const fs::path folder = path_.has_parent_path() ? path_.parent_path() : ".";
      descriptor_ = ::open(folder.c_str(), O_TMPFILE | O_WRONLY | O_CLOEXEC, 0666);
    }
#endif
    if (descriptor_ < 0) {
      temporary_ = temporary_name();
      descriptor_ = ::open(temporary_.c_str(), O_CREAT | O_EXCL | O_WRONLY | O_CLOEXEC, 0666);
    }
  }
  if (descriptor_ < 0) fail("cannot write {}: {}", path.string(), std::strerror(errno));
  if (fs::is_regular_file(status)) ::fchmod(descriptor_, static_cast<mode_t>(status.permissions()));
}

OutputFile::~OutputFile() {
  ::close(descriptor_);
  if (!temporary_.empty()) ::unlink(temporary_.c_str());
}

std::string OutputFile::temporary_name() const {
  static std::atomic<int> counter = 0;
  return (path_.parent_path() / fmt::format(".keedmd-{}-{}.tmp", ::getpid(), counter++)).string();
}

void OutputFile::check(bool succeeded) const {
  if (succeeded) return;
  throw std::system_error(errno, std::generic_category(),
                          fmt::format("cannot write {}", path_.string()));
}

void OutputFile::write(std::string_view text) {
  buffer_ += text;
  if (buffer_.size() >= 1 << 18) flush();
}

void OutputFile::flush() {
  checkpoint();
  for (std::string_view rest = buffer_; !rest.empty();) {
    const ssize_t written = ::write(descriptor_, rest.data(), rest.size());
    check(written >= 0 || errno == EINTR);
    if (written > 0) rest.remove_prefix(written);
  }
  buffer_.clear();
}

void OutputFile::finish() {
  flush();
  if (!direct_) check(::fsync(descriptor_) == 0);
}

void OutputFile::commit() {
  finish();
  if (direct_) return;
  if (temporary_.empty()) {
    const std::string self = fmt::format("/proc/self/fd/{}", descriptor_);
    const auto link_as = [&](const char* name) {
      return ::linkat(AT_FDCWD, self.c_str(), AT_FDCWD, name, AT_SYMLINK_FOLLOW) == 0;
    };
    if (link_as(path_.c_str())) return;
    temporary_ = temporary_name();
    check(link_as(temporary_.c_str()));
  }
  check(::rename(temporary_.c_str(), path_.c_str()) == 0);
  temporary_.clear();
}

void write_file(const fs::path& path, std::string_view text) {
  OutputFile file(path);
  file.write(text);
  file.commit();
}

void write_files(const fs::path& directory, const Files& files) {
  std::vector<fs::path> created;
  try {
    std::deque<OutputFile> outputs;
    for (const auto& [name, text] : files) {
      fs::path folder;
      for (const fs::path& part : (directory / name).parent_path()) {
        folder /= part;
        std::error_code error;
        if (fs::create_directory(folder, error)) created.push_back(folder);
        if (error) fail("cannot create the directory {}: {}", folder.string(), error.message());
      }
      outputs.emplace_back(directory / name).write(text);
      outputs.back().finish();
    }
    for (OutputFile& output : outputs) output.commit();
  } catch (...) {
    for (; !created.empty(); created.pop_back()) ::rmdir(created.back().c_str());
    throw;
  }
}

}  // namespace keedmd::detail
