#include "formats/output_file.hpp"

#include <atomic>
#include <cerrno>
#include <cstdio>
#include <cstring>
#include <deque>
#include <system_error>

#include "base/check.hpp"

namespace keedmd::detail {

namespace fs = std::filesystem;

namespace {

constexpr std::size_t kBufferBytes = 1 << 18;
constexpr int kMostLinks = 40;  // As Linux follows.

void check_written(bool succeeded, const fs::path& path) {
  if (succeeded) return;
  const int cause = errno;
  throw std::system_error(cause, std::generic_category(), "cannot write " + path.string());
}

// Where the path leads, so that a link stays a link. It stops at a descriptor.
fs::path followed(fs::path path) {
  std::error_code absent;
  for (int links = 0; !os::as_descriptor(path) && fs::is_symlink(path, absent); ++links) {
    if (links == kMostLinks) fail("cannot write {}: {}", path.string(), std::strerror(ELOOP));
    path = path.parent_path() / fs::read_symlink(path);
  }
  return path;
}

fs::path folder_of(const fs::path& path) {
  return path.has_parent_path() ? path.parent_path() : ".";
}

// Without this, a power cut could undo the path's new name.
void sync_folder_of(const fs::path& path) { check_written(os::sync_folder(folder_of(path)), path); }

// The descriptor that output to this path has to share. A shell may have opened the very file as
// standard output, to append to it.
std::optional<int> shared_descriptor(const fs::path& path) {
  if (const auto named = os::as_descriptor(path); named && named->ours) return named->number;
  std::error_code absent;
  for (const int standard : {os::kStandardOutput, os::kStandardError}) {
    if (fs::is_regular_file(path, absent) && os::is_open_on(standard, path)) return standard;
  }
  return std::nullopt;
}

}  // namespace

OutputFile::OutputFile(const fs::path& path) : path_(followed(path)) {
  if (path.empty()) fail("the output's name is empty");
  std::error_code absent;
  const fs::file_status status = fs::status(path_, absent);
  const std::optional<int> shared = shared_descriptor(path_);
  in_place_ =
      shared || os::as_descriptor(path_) || (fs::exists(status) && !fs::is_regular_file(status));
  if (!(shared ? file_.duplicate(*shared) : in_place_ ? file_.append_to(path_) : create_beside()))
    fail("cannot write {}: {}", path.string(), std::strerror(errno));
  if (!in_place_ && fs::exists(status)) file_.set_permissions(status.permissions());
}

OutputFile::~OutputFile() {
  std::error_code ignored;
  if (!temporary_.empty()) fs::remove(temporary_, ignored);
}

bool OutputFile::create_beside() {
  if (file_.create_unnamed(folder_of(path_))) return true;
  temporary_ = temporary_name();
  return file_.create(temporary_);
}

fs::path OutputFile::temporary_name() const {
  static std::atomic<int> counter = 0;
  return path_.parent_path() / fmt::format(".keedmd-{}-{}.tmp", os::process_id(), counter++);
}

void OutputFile::check(bool succeeded) const { check_written(succeeded, path_); }

void OutputFile::write(std::string_view text) {
  buffer_ += text;
  if (buffer_.size() >= kBufferBytes) flush();
}

void OutputFile::flush() {
  check(file_.write(buffer_));
  buffer_.clear();
}

void OutputFile::finish() {
  flush();
  if (!in_place_) check(file_.sync());
}

void OutputFile::commit() {
  finish();
  if (in_place_) return;
  take_name();
  sync_folder_of(path_);
}

// A link cannot replace a file, and a rename needs a name to start from.
void OutputFile::take_name() {
  if (temporary_.empty()) {
    if (file_.link_as(path_)) return;
    temporary_ = temporary_name();
    check(file_.link_as(temporary_));
  }
  check(std::rename(temporary_.c_str(), path_.c_str()) == 0);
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
    for (const fs::path& folder : created) sync_folder_of(folder);
  } catch (...) {
    std::error_code ignored;
    for (; !created.empty(); created.pop_back()) fs::remove(created.back(), ignored);
    throw;
  }
}

}  // namespace keedmd::detail
