#include "logs/csv/read_ahead.hpp"

#include <fast_float/fast_float.h>

#include <algorithm>

#include "base/cancellation.hpp"
#include "linalg/algebra.hpp"
#include "logs/csv/fields.hpp"
#include "logs/short_number.hpp"

namespace keedmd::detail {

ReadAhead::ReadAhead(InputFile& file, char separator) : file_(file), separator_(separator) {
  start_filling(0);
}

bool ReadAhead::next(Line& line) {
  while (line_ + 1 >= blocks_[current_].starts.size()) {
    if (blocks_[current_].last) return false;
    current_ = (current_ + 1) % (2 * kBatch);
    line_ = 0;
    if (current_ % kBatch != 0) continue;
    filling_.finish();
    checkpoint();
    if (!blocks_[current_ + kBatch - 1].last) start_filling(kBatch - current_);
  }
  const Block& block = blocks_[current_];
  const Block::Start start = block.starts[line_];
  const Block::Start end = block.starts[++line_];
  line = {{block.text.data() + start.text, end.text - start.text - 1},
          {block.ends.data() + start.field, end.field - start.field},
          block.values.data() + start.field};
  return true;
}

void ReadAhead::start_filling(int first) {
  filling_.start([this, first] {
    for (int b = first; b < first + kBatch; ++b) blocks_[b].read(file_);
    parallel_for(kBatch, [&](int b) { blocks_[first + b].parse(separator_); });
  });
}

void ReadAhead::Block::read(InputFile& file) {
  constexpr std::size_t kBytes = 1 << 16;
  text.clear();
  starts.assign(1, {});
  for (std::string_view line; text.size() < kBytes;) {
    last = !file.next_line(line);
    if (last) break;
    text.append(without_filler(line)).push_back('\0');
    starts.push_back({static_cast<std::uint32_t>(text.size())});
  }
  text.append(kScanPadding, '\0');
}

void ReadAhead::Block::parse(char separator) {
  ends.clear();
  values.clear();
  std::array<std::uint8_t, 64> widths{};
  for (std::size_t i = 1; i < starts.size(); ++i) {
    const Start start = starts[i - 1];
    if (!parse_line({text.data() + start.text, starts[i].text - start.text - 1}, separator,
                    widths)) {
      ends.resize(start.field);
      values.resize(start.field);
    }
    starts[i].field = static_cast<std::uint32_t>(ends.size());
  }
}

// `widths` are those of the last line's fields, which tell what parser to try first.
bool ReadAhead::Block::parse_line(std::string_view line, char separator,
                                  std::span<std::uint8_t> widths) {
  if (separator == ' ') return false;
  const char* at = line.data();
  const char* const stop = at + line.size();
  for (std::size_t i = 0; at <= stop; ++i) {
    const auto is_field = [&](const char* end) {
      return end > at && (*end == separator || end == stop);
    };
    std::uint8_t& width = widths[std::min(i, widths.size() - 1)];
    double value = kNaN;
    const char* end = width < 16 ? scan_short_number(at, value) : at;
    if (!is_field(end)) {
      const auto parsed = fast_float::from_chars(at, stop, value);
      end = parsed.ec == std::errc() ? parsed.ptr : at;
    }
    if (!is_field(end)) {
      value = kNaN;
      end = std::find(at, stop, separator);
      if (end > at && (*at == '"' || !is_bare({at, end}))) return false;
    }
    width = static_cast<std::uint8_t>(end - at);
    values.push_back(value);
    ends.push_back(static_cast<std::uint32_t>(end - line.data()));
    at = end + 1;
  }
  return true;
}

}  // namespace keedmd::detail
