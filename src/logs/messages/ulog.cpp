// PX4's ULog: after a header of 16 bytes, each message is a size, a letter for its kind and a body.
// F declares a format, A subscribes to it under a number, and D holds the data for such a number.
#include <array>
#include <map>

#include "base/text.hpp"
#include "logs/containers.hpp"
#include "logs/messages/topic.hpp"

namespace keedmd::detail {
namespace {

constexpr std::string_view kSyncMark = "\x2F\x73\x13\x20\x25\x0C\xBB\x12";

class UlogReader {
 public:
  UlogReader(BinaryFile& file, const Request& request, Reading& reading)
      : file_(file), request_(request), reading_(reading) {}

  void read() {
    constexpr std::uint64_t kFileHeader = 16;
    constexpr std::uint64_t kMessageHeader = 3;
    bool cut = file_.size() < kFileHeader;
    int damaged = 0;
    for (std::uint64_t offset = kFileHeader; offset < file_.size();) {
      // Data that were appended after a crash may start in the middle of a message.
      std::uint64_t end = file_.size();
      for (const std::uint64_t appended : appended_)
        end = appended > offset ? std::min(end, appended) : end;
      const std::string_view header = file_.view(offset, std::min(kMessageHeader, end - offset));
      const std::uint64_t size =
          header.size() < kMessageHeader ? 0 : load<std::uint16_t>(header.data());
      const char kind = header.back();
      if (offset + kMessageHeader + size > end) {
        cut = end == file_.size();
        offset = end;
      } else if (take(kind, {file_.view(offset + kMessageHeader, size), "a message"})) {
        offset += kMessageHeader + size;
      } else {
        ++damaged;
        offset = after_next_sync(offset + 1);
      }
    }
    if (cut) reading_.warn(kCutShort);
    if (damaged > 0)
      reading_.warn(fmt::format(
          "it is damaged in {} place(s); from each, all up to the next sync message was left out.",
          damaged));
  }

 private:
  struct Subscription {
    Topic topic;
    int timestamp;          // Its place among the decoded numbers.
    std::size_t least = 0;  // Bytes in a message, without and with the padding at its end.
    std::size_t most = 0;
  };

  // False if the message cannot be one.
  bool take(char kind, ByteReader body) {
    if (kind == 'D') return body.left() >= 2 && add_data(body);
    if (kind == 'B' && subscriptions_.empty()) read_flags(body);
    if (kind == 'F') declare(body.rest());
    if (kind == 'A' && body.left() > 3) subscribe(body);
    // The format asks readers to skip the kinds that they do not know.
    return kind >= 'A' && kind <= 'Z';
  }

  void read_flags(ByteReader body) {
    body.take(8);  // Flags that a reader may ignore.
    const auto incompatible = body.get<std::uint64_t>();
    if (incompatible > 1) fail("it uses a feature of ULog that is not known");
    for (std::uint64_t& offset : appended_)
      offset = incompatible == 1 ? body.get<std::uint64_t>() : 0;
  }

  // name:type field;type field;…
  void declare(std::string_view text) {
    const std::string name(text.substr(0, text.find(':')));
    MessageFields fields;
    for (std::size_t at = name.size() + 1; at < text.size();) {
      const std::string_view field = text.substr(at, text.find(';', at) - at);
      const std::size_t blank = field.find(' ');
      at += field.size() + 1;
      if (blank == std::string_view::npos) continue;
      fields.push_back(field_of_type(field.substr(0, blank), field.substr(blank + 1)));
    }
    types_.declare(name, std::move(fields));
  }

  double size_of(const MessageFields& fields) {
    if (const auto known = sizes_.find(&fields); known != sizes_.end()) return known->second;
    double size = 0;
    for (const MessageField& field : fields) {
      using Kind = MessageField::Kind;
      if (field.shape == MessageField::Shape::sequence || field.kind == Kind::text ||
          field.kind == Kind::wide_text)
        fail("the field \"{}\" has no fixed size", excerpt(field.name));
      size += field.length * (field.nested != nullptr ? size_of(*field.nested) : field.scalar.size);
    }
    return sizes_[&fields] = std::min(size, 0x1p20);  // No message is that long.
  }

  void subscribe(ByteReader body) {
    const auto instance = body.get<std::uint8_t>();
    const auto id = body.get<std::uint16_t>();
    const std::string format(body.rest());
    const std::string name =
        as_utf8(instance == 0 ? format : fmt::format("{}[{}]", format, instance));
    auto found = topics_.find(name);
    if (found == topics_.end()) {
      const MessageFields& fields = types_.linked(format);
      const auto size = static_cast<std::size_t>(size_of(fields));
      std::size_t padding = 0;
      for (auto last = fields.rbegin(); last != fields.rend() && last->name.starts_with("_padding");
           ++last)
        padding += last->length;
      Topic topic(name, MessageDecoder(fields, false), request_, reading_);
      const int timestamp = topic.pick("timestamp");
      if (Table* const table = topic.table()) {
        if (timestamp < 0) fail("{} has no timestamp", excerpt(name));
        if (!table->clock->requested || topic.path_in(request_.time).starts_with("timestamp"))
          table->clock->per_second = 1e6;
      }
      found = topics_
                  .emplace(name, Subscription{std::move(topic), timestamp,
                                              size - std::min(size, padding), size})
                  .first;
    }
    subscriptions_[id] = &found->second;
  }

  bool add_data(ByteReader body) {
    const auto found = subscriptions_.find(body.get<std::uint16_t>());
    if (found == subscriptions_.end()) return true;  // Its subscription may be lost in a dropout.
    Subscription& to = *found->second;
    if (body.left() < to.least || body.left() > to.most) return false;
    if (to.topic.table() == nullptr) return true;
    to.topic.decode({body.rest(), "a message"});
    to.topic.add_row(stamp_from(to.topic.number(to.timestamp)));
    return true;
  }

  std::uint64_t after_next_sync(std::uint64_t offset) {
    constexpr std::uint64_t kBlock = 1 << 12;
    for (; offset < file_.size(); offset += kBlock) {
      const std::size_t at = file_.view(offset, kBlock + kSyncMark.size()).find(kSyncMark);
      if (at != std::string_view::npos) return offset + at + kSyncMark.size();
    }
    return file_.size();
  }

  BinaryFile& file_;
  const Request& request_;
  Reading& reading_;
  std::array<std::uint64_t, 3> appended_{};
  MessageTypes types_;
  std::map<const MessageFields*, double> sizes_;
  std::map<std::string, Subscription> topics_;
  std::map<std::uint16_t, Subscription*> subscriptions_;
};

}  // namespace

void read_ulog(BinaryFile& file, const Request& request, Reading& reading) {
  UlogReader(file, request, reading).read();
}

}  // namespace keedmd::detail
