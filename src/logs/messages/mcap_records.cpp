#include "logs/messages/mcap_records.hpp"

#include <zlib.h>

#include <memory>
#include <set>
#include <utility>
#include <vector>

#include "base/parallel.hpp"
#include "logs/binary/unpack.hpp"

namespace keedmd::detail {
namespace {

constexpr std::string_view kMcapMark = "\x89MCAP0\r\n";
constexpr std::uint64_t kRecordHeader = 9;  // An opcode and a length.
constexpr std::uint64_t kFooterBody = 20;
constexpr int kMaxChunkMebibytes = 256;
constexpr std::uint64_t kMaxChunkBytes = std::uint64_t{kMaxChunkMebibytes} << 20;

enum Opcode : std::uint8_t {
  kInvalid = 0x00,
  kFooter = 0x02,
  kSchema = 0x03,
  kChannel = 0x04,
  kMessage = 0x05,
  kChunk = 0x06,
  kChunkIndex = 0x08,
  kDataEnd = 0x0F,
};

// Memory that is not touched until it is written, so that a false size costs nothing.
class Buffer {
 public:
  std::span<char> resized(std::size_t size) {
    if (size > capacity_) bytes_.reset(), bytes_.reset(new char[capacity_ = size]);
    return {bytes_.get(), size};
  }

 private:
  std::unique_ptr<char[]> bytes_;
  std::size_t capacity_ = 0;
};

struct Chunk {
  std::string method;
  std::uint32_t checksum = 0;  // Zero if it has none.
  std::uint64_t size = 0;      // Unpacked.
  bool cut = false;
  Buffer packed_buffer;
  Buffer unpacked_buffer;
  std::string_view bytes;

  void unpack_and_check() {
    if (!method.empty()) {
      const std::span<char> unpacked = unpacked_buffer.resized(size);
      bytes = {unpacked.data(), unpack(method, bytes, unpacked)};
    }
    if (cut) return;
    if (bytes.size() != size) fail("it is damaged: a chunk is not of the size that it claims");
    if (checksum != 0 &&
        checksum != crc32_z(0, reinterpret_cast<const Bytef*>(bytes.data()), bytes.size()))
      fail("it is damaged: a chunk does not match its checksum");
  }
};

class McapWalker {
 public:
  McapWalker(BinaryFile& file, McapVisitor& visitor) : file_(file), visitor_(visitor) {}

  bool walk() {
    if (file_.view(0, kMcapMark.size()) != kMcapMark)
      fail("it is of an MCAP version that is not known");
    const std::uint64_t ending = kRecordHeader + kFooterBody + kMcapMark.size();
    const std::uint64_t footer = file_.size() - std::min(file_.size(), ending);
    const std::string_view end = file_.view(footer, ending);
    whole_ = footer >= kMcapMark.size() && end.ends_with(kMcapMark) && end.front() == kFooter;
    const std::uint64_t summary = whole_ ? load<std::uint64_t>(end.data() + kRecordHeader) : 0;
    if (summary != 0) walk_file(summary, footer, Section::summary);
    walk_file(kMcapMark.size(), whole_ ? footer : file_.size(), Section::data);
    flush();
    return whole_;
  }

 private:
  enum class Section { data, chunk, summary };

  // `view(offset, size)` gives bytes. The last record may be cut only if the file is.
  template <class View>
  void walk_records(const View& view, std::uint64_t offset, std::uint64_t end, Section section) {
    while (offset < end) {
      const std::string_view header = view(offset, std::min(kRecordHeader + 2, end - offset));
      const bool is_record = header.size() >= kRecordHeader && header.front() != kInvalid;
      const std::uint64_t claimed = is_record ? load<std::uint64_t>(header.data() + 1) : 0;
      offset += kRecordHeader;
      const bool fits = is_record && claimed <= end - offset;
      if (!fits && whole_) fail("it is damaged: a record is longer than what holds it, or is none");
      const auto opcode = static_cast<std::uint8_t>(header.front());
      if (is_record && opcode == kChunk && section == Section::data &&
          !unwanted_.contains(offset - kRecordHeader))
        add_chunk(offset, std::min(claimed, end - offset), !fits);
      if (!fits || (opcode == kDataEnd && section == Section::data)) return;
      const auto body = [&] {
        if (section == Section::data) flush();
        return ByteReader(view(offset, claimed), "a record");
      };
      if (opcode == kMessage && section != Section::summary) {
        const std::uint16_t channel =
            claimed < 2 ? 0 : load<std::uint16_t>(header.data() + kRecordHeader);
        if (section == Section::data) flush();
        if (visitor_.wants(channel)) visitor_.message(body());
      }
      if (opcode == kSchema) visitor_.schema(body());
      if (opcode == kChannel) note_channel(body());
      if (opcode == kChunkIndex && section == Section::summary) note_index(body());
      offset += claimed;
    }
  }

  void walk_file(std::uint64_t offset, std::uint64_t end, Section section) {
    walk_records([&](std::uint64_t at, std::uint64_t size) { return file_.view(at, size); }, offset,
                 end, section);
  }

  void note_channel(ByteReader body) {
    visitor_.channel(body);
    channels_.insert(body.get<std::uint16_t>());
  }

  void note_index(ByteReader body) {
    body.take(16);  // Its times.
    const auto offset = body.get<std::uint64_t>();
    body.take(8);  // Its length.
    ByteReader channels(body.counted(), "a chunk's index");
    if (channels.left() == 0) return;  // Its messages were not indexed.
    for (; channels.left() > 0; channels.take(8)) {
      const auto channel = channels.get<std::uint16_t>();
      if (!channels_.contains(channel) || visitor_.wants(channel)) return;
    }
    unwanted_.insert(offset);
  }

  void add_chunk(std::uint64_t offset, std::uint64_t length, bool cut) {
    constexpr std::uint64_t kLongestHeader = 100;
    constexpr std::uint64_t kBatchBytes = 8 << 20;  // Enough to keep a few threads busy.
    if (cut && length < kLongestHeader) return;
    ByteReader header(file_.view(offset, std::min(length, kLongestHeader)), "a chunk");
    header.take(16);  // Its times.
    const auto size = header.get<std::uint64_t>();
    const auto checksum = header.get<std::uint32_t>();
    const std::string method(header.counted());
    const auto claimed = header.get<std::uint64_t>();
    const std::uint64_t start = offset + std::min(length, kLongestHeader) - header.left();
    const std::uint64_t stored = std::min(claimed, offset + length - start);
    if (stored < claimed && !cut) fail("it is damaged: a chunk is shorter than its contents claim");
    if (method.empty() && (checksum == 0 || cut || stored > kMaxChunkBytes)) {
      // With nothing to unpack or check, large unwanted messages need not even be read.
      flush();
      return walk_file(start, start + stored, Section::chunk);
    }
    check_expansion(size);
    if (batch_bytes_ + size + stored > kBatchBytes || pending_ == count(chunks_)) flush();
    batch_bytes_ += size + stored;
    Chunk& chunk = chunks_[pending_++];
    const std::span<char> packed = chunk.packed_buffer.resized(stored);
    file_.read(start, packed);
    chunk.method = method;
    chunk.checksum = checksum;
    chunk.size = size;
    chunk.cut = cut;
    chunk.bytes = {packed.data(), packed.size()};
  }

  void check_expansion(std::uint64_t size) {
    // Blank images and maps pack very well, so this bounds the time and not the memory.
    constexpr int kSpareGibibytes = 2;
    constexpr int kExpansion = 1000;
    if (size > kMaxChunkBytes)
      fail("a chunk unpacks to more than the limit of {} MiB", kMaxChunkMebibytes);
    unpacked_ += size;
    if (unpacked_ > (std::uint64_t{kSpareGibibytes} << 30) + kExpansion * file_.size())
      fail("its chunks unpack to more than the limit of {} GiB plus {} times the file's size",
           kSpareGibibytes, kExpansion);
  }

  // Unpacks the waiting chunks side by side, and then walks through them in order.
  void flush() {
    if (pending_ == 0) return;
    const int chunks = std::exchange(pending_, 0);
    batch_bytes_ = 0;
    parallel_for(chunks, [&](int i) { chunks_[i].unpack_and_check(); });
    for (int i = 0; i < chunks; ++i) {
      const std::string_view bytes = chunks_[i].bytes;
      walk_records([&](std::uint64_t at, std::uint64_t size) { return bytes.substr(at, size); }, 0,
                   bytes.size(), Section::chunk);
    }
  }

  BinaryFile& file_;
  McapVisitor& visitor_;
  bool whole_ = false;
  std::set<std::uint16_t> channels_;
  std::set<std::uint64_t> unwanted_;  // The offsets of chunks.
  std::vector<Chunk> chunks_ = std::vector<Chunk>(8);
  int pending_ = 0;
  std::uint64_t batch_bytes_ = 0;
  std::uint64_t unpacked_ = 0;
};

}  // namespace

bool visit_mcap(BinaryFile& file, McapVisitor& visitor) { return McapWalker(file, visitor).walk(); }

}  // namespace keedmd::detail
