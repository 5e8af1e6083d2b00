#include "logs/input_file.hpp"

#include <utf8.h>

#include <algorithm>
#include <cerrno>
#include <cstring>
#include <iterator>

#include "base/check.hpp"
#include "base/text.hpp"

namespace keedmd::detail {
namespace {

using namespace std::string_view_literals;

constexpr std::size_t kBlock = 1 << 16;

void refuse_known_binaries(const std::string& name, std::string_view start) {
  constexpr const char* kAsText = "save it as plain text first";
  constexpr const char* kAsFile = "it can be read only as a log, and not from a pipe";
  struct Kind {
    std::string_view mark;
    const char* what;
    const char* advice;
  };
  constexpr Kind kKinds[] = {{"PK\x03\x04", "a workbook or a zip archive", kAsText},
                             {"\xD0\xCF\x11\xE0", "an Excel workbook", kAsText},
                             {"\x1F\x8B", "compressed with gzip", "unpack it first"},
                             {"\x28\xB5\x2F\xFD", "compressed with zstd", "unpack it first"},
                             {"\x89HDF", "an HDF5 file", kAsText},
                             {"#ROSBAG", "a ROS 1 bag", "convert it to a ROS 2 bag in MCAP first"},
                             {"SQLite format 3", "an SQLite database",
                              "if it is a ROS 2 bag, convert it to MCAP with `ros2 bag convert`"},
                             {"\xA3\x95\x80", "a binary ArduPilot log",
                              "convert it to a .log file first, as Mission Planner does"},
                             {"\x93NUMPY", "a NumPy array", kAsFile},
                             {"MATLAB 5.0 MAT", "a MAT-file", kAsFile},
                             {"MATLAB 7.3 MAT", "a MAT-file", kAsFile},
                             {"\x89MCAP", "an MCAP file", kAsFile},
                             {"ULog\x01", "a ULog file", kAsFile}};
  for (const auto& [mark, what, advice] : kKinds) {
    if (start.starts_with(mark)) fail("{} is {}; {}", name, what, advice);
  }
}

}  // namespace

std::string_view without_filler(std::string_view line) {
  while (!line.empty() && (line.back() == '\0' || line.back() == '\x1A')) line.remove_suffix(1);
  if (!line.empty() && line.front() == '\xEF' && line.starts_with("\xEF\xBB\xBF"))
    line.remove_prefix(3);
  return line;
}

InputFile::InputFile(const std::filesystem::path& path)
    : name_(path.string()),
      file_(std::fopen(path.c_str(), "rb"), [](std::FILE* f) { return std::fclose(f); }) {
  if (!file_) fail("cannot read {}: {}", name_, std::strerror(errno));
  read_block();
}

bool InputFile::read_block() {
  if (ended_) return false;
  text_.erase(0, position_);
  position_ = 0;
  const std::size_t kept = raw_.size();
  raw_.resize(kept + kBlock);
  const std::size_t got = std::fread(raw_.data() + kept, 1, kBlock, file_.get());
  if (std::ferror(file_.get()) != 0) fail("cannot read {}: {}", name_, std::strerror(errno));
  raw_.resize(kept + got);
  ended_ = got < kBlock;
  if (unit_ == 0) detect_encoding();
  if (unit_ > 1) {
    decode_wide();
  } else {
    text_ += raw_;
    raw_.clear();
  }
  return true;
}

void InputFile::detect_encoding() {
  refuse_known_binaries(name_, raw_);
  struct Mark {
    std::string_view bytes;
    std::size_t unit;
    bool big_endian;
  };
  for (const Mark& mark :
       {Mark{"\xEF\xBB\xBF", 1, false}, Mark{"\xFF\xFE\0\0"sv, 4, false},
        Mark{"\0\0\xFE\xFF"sv, 4, true}, Mark{"\xFF\xFE", 2, false}, Mark{"\xFE\xFF", 2, true}}) {
    if (!raw_.starts_with(mark.bytes)) continue;
    raw_.erase(0, mark.bytes.size());
    unit_ = mark.unit;
    big_endian_ = mark.big_endian;
    return;
  }
  // With no mark, UTF-16 shows in the zero half of every ASCII character.
  const std::size_t sample = std::min<std::size_t>(raw_.size(), 256);
  std::size_t zeros[2] = {};
  for (std::size_t i = 0; i < sample; ++i) zeros[i % 2] += raw_[i] == 0 ? 1 : 0;
  big_endian_ = zeros[0] > zeros[1];
  const bool wide =
      std::max(zeros[0], zeros[1]) > sample / 4 && std::min(zeros[0], zeros[1]) <= sample / 32;
  unit_ = wide ? 2 : 1;
  // Zeros at the very end are what a logger leaves when it loses power, and a serial line yields a
  // few while its board boots.
  constexpr int kBytesPerStrayZero = 300;  // Random bytes have one in 256.
  const std::string_view text = std::string_view(raw_).substr(0, raw_.find_last_not_of('\0') + 1);
  if (!wide && text.find('\0') < sample &&
      std::count(text.begin(), text.end(), '\0') > std::ssize(text) / kBytesPerStrayZero)
    fail("{} is not a text file", name_);
}

void InputFile::decode_wide() {
  const auto unit_at = [&](std::size_t at) {
    char32_t code = 0;
    for (std::size_t i = 0; i < unit_; ++i) {
      code = (code << 8) | static_cast<unsigned char>(raw_[at + (big_endian_ ? i : unit_ - 1 - i)]);
    }
    return code;
  };
  const auto is_surrogate = [](char32_t code) { return code >= 0xD800 && code < 0xE000; };
  std::size_t at = 0;
  for (; at + unit_ <= raw_.size(); at += unit_) {
    const char32_t code = unit_at(at);
    const bool leads = is_surrogate(code) && code < 0xDC00;
    if (leads && at + 2 * unit_ > raw_.size()) break;
    if (const char32_t low = leads ? unit_at(at + unit_) : 0; is_surrogate(low) && low >= 0xDC00) {
      const char32_t pair[] = {code, low};
      utf8::utf16to8(pair, pair + 2, std::back_inserter(text_));
      at += unit_;
    } else {
      utf8::append(is_surrogate(code) || code > 0x10FFFF ? 0xFFFD : code,
                   std::back_inserter(text_));
    }
  }
  raw_.erase(0, at);
}

bool InputFile::next_line(std::string_view& line) {
  while (true) {
    // Searching a bounded stretch keeps a file with \r alone from being scanned over and over.
    const std::string_view rest = std::string_view(text_).substr(position_);
    std::size_t end = std::string_view::npos;
    for (std::size_t from = 0; from < rest.size() && end == std::string_view::npos; from += 512) {
      const std::string_view part = rest.substr(from, 512);
      const std::size_t feed = part.find('\n');
      const std::size_t first = std::min(feed, part.substr(0, feed).find('\r'));
      if (first != std::string_view::npos) end = from + first;
    }
    if (std::min(end, rest.size()) > kMaxLineBytes) {
      fail("{}:{}: the line is longer than the limit of {} bytes. Rows must be samples.", name_,
           lines_ + 1, kMaxLineBytes);
    }
    if ((end == std::string_view::npos || end + 3 > rest.size()) && read_block()) continue;
    if (rest.empty()) return false;
    line = rest.substr(0, end);
    const std::string_view after = rest.substr(line.size());
    std::size_t ending = after.empty() ? 0 : 1;
    if (after.size() > 1 && after[0] == '\r') {
      if (after[1] == '\n') ending = 2;
      if (after.starts_with("\r\r\n")) ending = 3;  // Python's csv module in text mode, on Windows.
    }
    position_ += line.size() + ending;
    ++lines_;
    mid_line_ = ending == 0;
    return true;
  }
}

std::string InputFile::whole(std::size_t most) {
  do {
    if (text_.size() > most) fail("{} is larger than the limit of {} bytes", name_, most);
  } while (read_block());
  std::string text;
  text.reserve(text_.size());
  for (std::size_t i = 0; i < text_.size(); ++i) {
    if (text_[i] == '\r' && text_[i + 1] == '\n') continue;
    text.push_back(text_[i] == '\r' ? '\n' : text_[i]);
  }
  if (text.ends_with('\x1A')) text.pop_back();  // The DOS end of file.
  return as_utf8(text);
}

}  // namespace keedmd::detail
