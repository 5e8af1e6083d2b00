// An .npy file is a mark, a version, a header and then the items. An .npz file is a zip of those.
#include <zip.h>

#include <memory>

#include "base/cancellation.hpp"
#include "base/text.hpp"
#include "logs/arrays/arrays.hpp"
#include "logs/arrays/npy_header.hpp"
#include "logs/containers.hpp"

namespace keedmd::detail {
namespace {

// Fills the span with the next bytes, or throws `Error`.
using Stream = std::function<void(std::span<char>)>;

// One stored array. `open` starts at its first byte.
struct StoredArray {
  std::string name;
  std::uint64_t size;
  std::function<Stream()> open;
};

std::string next_bytes(const Stream& stream, std::size_t size) {
  std::string bytes(size, '\0');
  stream(bytes);
  return bytes;
}

std::string header_text(const Stream& stream, std::uint64_t& header_size) {
  constexpr std::uint32_t kMaxHeaderBytes = 1 << 20;
  const std::string start = next_bytes(stream, 8);
  if (!start.starts_with("\x93NUMPY") || start[6] < 1 || start[6] > 3)
    fail("it holds an array that is not in NumPy's format, versions 1 to 3");
  const std::string length = next_bytes(stream, start[6] == 1 ? 2 : 4);
  const std::uint32_t size =
      start[6] == 1 ? load<std::uint16_t>(length.data()) : load<std::uint32_t>(length.data());
  if (size > kMaxHeaderBytes)
    fail("an array's header is longer than the limit of {} bytes", kMaxHeaderBytes);
  header_size = start.size() + length.size() + size;
  return next_bytes(stream, size);
}

// Reads through the array, a block at a time, and keeps the wanted signals alone.
std::vector<Series> load_signals(const Stream& stream, std::uint64_t item_size,
                                 const NpyField& field, const Orientation& items,
                                 const std::vector<int>& signals) {
  constexpr std::uint64_t kBlock = 1 << 16;
  std::uint64_t skipped = 0;
  header_text(stream, skipped);
  std::vector<Series> series(signals.size(), Series{.per_second = field.per_second});
  std::vector<Series*> targets(items.signals * field.length);
  for (int i = 0; i < count(signals); ++i) {
    targets[signals[i]] = &series[i];
    series[i].values.reserve(items.samples);
  }
  const std::int64_t total = items.samples * items.signals;
  for (std::int64_t item = 0; item < total;) {
    checkpoint();
    const std::string block = next_bytes(
        stream, item_size * std::min<std::uint64_t>(total - item, 1 + kBlock / item_size));
    for (const char* at = block.data(); at != block.data() + block.size();
         at += item_size, ++item) {
      const std::int64_t signal = items.by_sample ? item % items.signals : item / items.samples;
      for (std::uint64_t j = 0; j < field.length; ++j) {
        if (Series* target = targets[signal * field.length + j])
          target->append(field.scalar, at + field.offset + j * field.scalar.size, field.order);
      }
    }
  }
  return series;
}

// With `bare_fields`, a structured array's fields go by their own names.
void list_array(const StoredArray& stored, bool bare_fields, BinaryFile& file,
                std::vector<NamedArray>& arrays, Reading& reading) {
  std::uint64_t header_size = 0;
  const NpyHeader header = parse_npy_header(header_text(stored.open(), header_size));
  if (header.pickled) {
    reading.unreadable[stored.name] =
        "holds pickled Python objects, which are never loaded; save arrays of numbers, as with "
        "numpy.savez(file, t=t, x=x)";
    return;
  }
  const std::optional<Orientation> items = orient(header.shape);
  if (!items) {
    reading.unreadable[stored.name] =
        "is empty, or has more than two dimensions; save it as (samples, signals)";
    return;
  }
  const double size =
      static_cast<double>(items->samples * items->signals) * static_cast<double>(header.item_size);
  if (size + static_cast<double>(header_size) > static_cast<double>(stored.size))
    fail("it is damaged or cut short: \"{}\" has fewer values than its header claims",
         excerpt(stored.name));
  for (const NpyField& field : header.fields) {
    check_column_count(count(arrays) + count(reading.unreadable) + 1);
    std::string name = stored.name;
    if (!field.name.empty()) name = bare_fields ? field.name : join({name, field.name}, ".");
    if (!field.problem.empty()) {
      reading.unreadable[name] = field.problem;
      continue;
    }
    arrays.push_back({name, items->samples,
                      items->signals * static_cast<std::int64_t>(field.length),
                      [open = stored.open, item_size = header.item_size, field, items,
                       &file](const std::vector<int>& signals) {
                        file.reserve_numbers(static_cast<double>(items->samples) * count(signals));
                        return load_signals(open(), item_size, field, *items, signals);
                      }});
  }
}

Stream open_entry(zip_t* archive, zip_uint64_t index, std::uint64_t size) {
  zip_file_t* const opened = zip_fopen_index(archive, index, 0);
  if (opened == nullptr) fail("an array cannot be unpacked: {}", zip_strerror(archive));
  return [entry = std::shared_ptr<zip_file_t>(opened, zip_fclose),
          left = size](std::span<char> bytes) mutable {
    left -= bytes.size();
    char beyond = 0;
    // libzip compares the checksum only on an attempt to read past the end.
    if (zip_fread(entry.get(), bytes.data(), bytes.size()) != std::ssize(bytes) ||
        (left == 0 && zip_fread(entry.get(), &beyond, 1) != 0)) {
      fail("it is damaged: an array does not unpack to the size and checksum that it claims");
    }
  };
}

}  // namespace

void read_npy(BinaryFile& file, const Request& request, Reading& reading) {
  const auto open = [&file]() -> Stream {
    return [&file, offset = std::uint64_t{0}](std::span<char> bytes) mutable {
      file.read(offset, bytes);
      offset += bytes.size();
    };
  };
  std::vector<NamedArray> arrays;
  list_array({as_utf8(file.path().stem().string()), file.size(), open}, true, file, arrays,
             reading);
  read_arrays(arrays, request, reading);
}

void read_npz(BinaryFile& file, const Request& request, Reading& reading) {
  const std::unique_ptr<zip_t, decltype(&zip_discard)> archive(
      zip_open(file.path().c_str(), ZIP_RDONLY, nullptr), zip_discard);
  if (!archive) fail("it is a workbook or a zip archive that is damaged or cut short");
  std::vector<NamedArray> arrays;
  for (zip_int64_t i = 0; i < zip_get_num_entries(archive.get(), 0); ++i) {
    zip_stat_t entry;
    if (zip_stat_index(archive.get(), i, 0, &entry) != 0)
      fail("it is damaged: {}", zip_strerror(archive.get()));
    const std::string_view name = entry.name;
    if (!name.ends_with(".npy") || name.size() > kMaxNameBytes) continue;
    // NumPy only ever deflates. Other methods could pack a bomb far tighter.
    if (entry.comp_method != ZIP_CM_STORE && entry.comp_method != ZIP_CM_DEFLATE)
      fail("\"{}\" is compressed in a way that NumPy does not write", excerpt(name));
    const auto open = [zip = archive.get(), i, size = entry.size] {
      return open_entry(zip, i, size);
    };
    list_array({as_utf8(name.substr(0, name.size() - 4)), entry.size, open}, false, file, arrays,
               reading);
  }
  if (arrays.empty() && reading.unreadable.empty())
    fail("it is a workbook, or a zip archive with no NumPy array; save it as plain text first");
  read_arrays(arrays, request, reading);
}

}  // namespace keedmd::detail
