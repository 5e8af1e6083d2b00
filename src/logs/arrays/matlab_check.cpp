// The layout is that of MathWorks' "MAT-File Format". An element is a type, a size and padded data.
// An array is an element that holds more of them: flags, dimensions, a name, and then its contents.
#include "logs/arrays/matlab_check.hpp"

#include <matio.h>
#include <zlib.h>

#include <new>

#include "base/text.hpp"
#include "logs/binary/bytes.hpp"
#include "logs/source.hpp"

namespace keedmd::detail {
namespace {

[[noreturn]] void refuse_element() {
  fail("it is damaged or cut short: a variable does not hold what its header claims");
}

// The bytes of one variable, inflated if they are compressed.
class VariableBytes {
 public:
  VariableBytes(BinaryFile& file, std::uint64_t offset, std::uint64_t end, bool compressed)
      : file_(file), offset_(offset), end_(end), compressed_(compressed) {
    if (inflateInit(&stream_) != Z_OK) throw std::bad_alloc();
  }
  VariableBytes(const VariableBytes&) = delete;
  VariableBytes& operator=(const VariableBytes&) = delete;
  ~VariableBytes() { inflateEnd(&stream_); }

  [[nodiscard]] std::uint64_t position() const { return position_; }

  // Passes `size` bytes, and returns the first `kept` of them.
  std::string take(std::uint64_t size, std::uint64_t kept) {
    std::string bytes;
    kept = std::min(kept, size);
    position_ += size;
    if (!compressed_) {
      if (size > end_ - offset_) refuse_element();
      offset_ += size;
      return std::string(file_.view(offset_ - size, kept));
    }
    for (std::size_t got = 0; size > 0; size -= got) {
      if (ended_) refuse_element();
      got = inflate_some(size);
      bytes.append(block_, std::min<std::uint64_t>(got, kept - bytes.size()));
    }
    return bytes;
  }

  // Reaches the checksum at the end of the compressed data.
  void finish() {
    while (compressed_ && !ended_) inflate_some(sizeof(block_));
  }

 private:
  std::size_t inflate_some(std::uint64_t most) {
    const std::string_view packed =
        file_.view(offset_, std::min<std::uint64_t>(end_ - offset_, sizeof(block_)));
    const auto room = static_cast<uInt>(std::min<std::uint64_t>(most, sizeof(block_)));
    stream_.next_in = reinterpret_cast<Bytef*>(const_cast<char*>(packed.data()));
    stream_.avail_in = static_cast<uInt>(packed.size());
    stream_.next_out = reinterpret_cast<Bytef*>(block_);
    stream_.avail_out = room;
    const int result = inflate(&stream_, Z_NO_FLUSH);
    if (result != Z_OK && result != Z_STREAM_END) refuse_element();
    ended_ = result == Z_STREAM_END;
    offset_ += packed.size() - stream_.avail_in;
    return room - stream_.avail_out;
  }

  BinaryFile& file_;
  std::uint64_t offset_;
  std::uint64_t end_;
  bool compressed_;
  bool ended_ = false;
  std::uint64_t position_ = 0;
  z_stream stream_{};
  char block_[1 << 14];
};

class ElementChecker {
 public:
  ElementChecker(BinaryFile& file, std::endian order) : file_(file), order_(order) {}

  std::map<std::string, std::string> check() {
    constexpr std::uint64_t kFileHeader = 128;
    for (std::uint64_t offset = kFileHeader; offset < file_.size();) {
      const std::string_view tag = file_.view(offset, 8);
      if (tag.size() < 8) refuse_element();
      const bool compressed = word(tag, 0) == MAT_T_COMPRESSED;
      const std::uint64_t end = offset + 8 + word(tag, 1);
      if (end > file_.size()) refuse_element();
      VariableBytes bytes(file_, compressed ? offset + 8 : offset, end, compressed);
      check_array(bytes, 0);
      bytes.finish();
      offset = end;
    }
    return objects_;
  }

 private:
  struct Element {
    std::uint32_t type;
    std::uint32_t size;
    std::string start;  // Of its data.
  };

  [[nodiscard]] std::uint32_t word(std::string_view bytes, std::size_t index) const {
    if (bytes.size() < 4 * index + 4) refuse_element();
    return load<std::uint32_t>(bytes.data() + 4 * index, order_);
  }

  Element plain_element(VariableBytes& bytes) const {
    const std::string tag = bytes.take(8, 8);
    if (const std::uint32_t small = word(tag, 0) >> 16; small != 0) {  // Its data are in the tag.
      if (small > 4) refuse_element();
      return {word(tag, 0) & 0xFFFF, small, tag.substr(4, small)};
    }
    const std::uint32_t size = word(tag, 1);
    Element element{word(tag, 0), size, bytes.take(size, kMaxNameBytes)};
    bytes.take((8 - size % 8) % 8, 0);
    return element;
  }

  void check_array(VariableBytes& bytes, int depth) {
    check_mat_limits(depth, ++arrays_);
    const std::string tag = bytes.take(8, 8);
    if (word(tag, 0) != MAT_T_MATRIX) refuse_element();
    const std::uint64_t end = bytes.position() + word(tag, 1);
    if (bytes.position() < end) check_contents(bytes, end, depth);
    if (bytes.position() > end) refuse_element();
    bytes.take(end - bytes.position(), 0);
  }

  void check_contents(VariableBytes& bytes, std::uint64_t end, int depth) {
    const Element flags = plain_element(bytes);
    if (flags.size != 8 || flags.type != MAT_T_UINT32) refuse_element();
    const std::uint32_t kind = word(flags.start, 0) & 0xFF;
    if (kind == MAT_C_OPAQUE) {  // A name, a type system and a class, with no dimensions.
      const std::string name = plain_element(bytes).start;
      plain_element(bytes);
      if (depth == 0) objects_[as_utf8(name)] = as_utf8(plain_element(bytes).start);
      return;
    }
    const Element dimensions = plain_element(bytes);
    if (dimensions.size < 8 || dimensions.size % 4 != 0 || dimensions.type != MAT_T_INT32)
      refuse_element();
    double entries = 1;
    for (std::size_t i = 0; i < dimensions.size / 4; ++i)
      entries = std::min(entries * word(dimensions.start, i), 0x1p40);
    if (plain_element(bytes).size > kMaxNameBytes) refuse_element();

    if (kind >= MAT_C_DOUBLE && kind <= MAT_C_UINT64) {
      const int parts = (word(flags.start, 0) & MAT_F_COMPLEX) != 0 ? 2 : 1;
      for (int part = 0; part < parts && entries > 0; ++part) {
        const Element data = plain_element(bytes);
        const bool numeric = data.type >= MAT_T_INT8 && data.type <= MAT_T_UINT64;
        if (!numeric ||
            data.size !=
                entries * static_cast<double>(Mat_SizeOf(static_cast<matio_types>(data.type))) ||
            data.size == 0)
          refuse_element();
      }
    } else if (kind == MAT_C_CHAR || kind == MAT_C_SPARSE) {
      if (depth > 0) file_.reserve_numbers(static_cast<double>(end - bytes.position()) / 8);
      while (bytes.position() < end) plain_element(bytes);
    } else if (kind == MAT_C_CELL || kind == MAT_C_FUNCTION) {
      check_arrays(bytes, entries, depth);
    } else if (kind == MAT_C_STRUCT) {
      const std::uint32_t name_size = word(plain_element(bytes).start, 0);
      const std::uint32_t all_names = plain_element(bytes).size;
      if (name_size > kMaxNameBytes || (name_size == 0 ? all_names : all_names % name_size) != 0)
        refuse_element();
      const std::uint32_t fields = all_names / std::max(name_size, 1U);
      if (fields > kMaxColumns) refuse_element();
      check_arrays(bytes, entries * fields, depth);
    } else if (kind != MAT_C_OBJECT) {
      refuse_element();
    }
  }

  void check_arrays(VariableBytes& bytes, double arrays, int depth) {
    for (int i = 0; i < arrays; ++i) check_array(bytes, depth + 1);
  }

  BinaryFile& file_;
  std::endian order_;
  int arrays_ = 0;
  std::map<std::string, std::string> objects_;
};

}  // namespace

void check_mat_limits(int depth, int arrays) {
  if (depth > kMaxNesting)
    fail("its variables are nested deeper than the limit of {}", kMaxNesting);
  if (arrays > kMaxColumns) fail("it holds more than the limit of {} arrays", kMaxColumns);
}

std::map<std::string, std::string> check_mat_elements(BinaryFile& file) {
  const bool big = file.view(126, 2) == "MI";
  return ElementChecker(file, big ? std::endian::big : std::endian::little).check();
}

}  // namespace keedmd::detail
