// A ROS 2 bag in MCAP: each channel is a topic, whose messages are serialised in CDR.
#include <algorithm>
#include <cmath>
#include <map>

#include "base/text.hpp"
#include "data/track.hpp"
#include "linalg/algebra.hpp"
#include "logs/containers.hpp"
#include "logs/messages/mcap_records.hpp"
#include "logs/messages/ros_schema.hpp"
#include "logs/messages/topic.hpp"

namespace keedmd::detail {
namespace {

constexpr double kNanoseconds = 1e9;
// In nanoseconds. Two stamps of one message that are further apart are from different clocks.
constexpr double kLongestDelivery = 1e9;

// A topic with the stamps in its messages' headers, which say when a sample was taken.
struct BagTopic {
  Topic topic;

  int seconds = -1;  // Their places among the decoded numbers.
  int nanoseconds = -1;
  bool header_requested = false;
  Stamp origin{};
  Vector header_times{};

  // Some publishers leave the stamp at zero, or never renew it.
  [[nodiscard]] bool header_advances() const {
    int advances = 0;
    for (int k = 1; k < count(header_times); ++k)
      advances += header_times[k] > header_times[k - 1] ? 1 : 0;
    return advances > 0 && advances >= 0.9 * (count(header_times) - 1);
  }

  // How far the header's clock is ahead of the recorder's.
  [[nodiscard]] double header_lead() const {
    const int middle = count(header_times) / 2;
    const Table& table = *topic.table();
    return origin.since(table.clock->origin) + header_times[middle] -
           table.episodes[0].time[middle];
  }
};

// The format lets messages be stored in any order.
void sort_by_time(BagTopic& bag_topic) {
  Rows& rows = bag_topic.topic.table()->episodes.front();
  if (std::is_sorted(rows.time.begin(), rows.time.end()) || !all_finite(rows.time)) return;
  const std::vector<int> order = time_order(rows.time);
  for (Vector* values : {&rows.time, &rows.values, &bag_topic.header_times}) {
    const Matrix sorted = picked_rows(
        Matrix(rows.count, static_cast<int>(values->size() / rows.count), *values), order);
    values->assign(sorted.values().begin(), sorted.values().end());
  }
}

class BagReader : public McapVisitor {
 public:
  BagReader(BinaryFile& file, const Request& request, Reading& reading)
      : file_(file), request_(request), reading_(reading) {}

  void schema(ByteReader body) override {
    const auto id = body.get<std::uint16_t>();
    if (schemas_.contains(id)) return;
    Schema& schema = schemas_[id];
    schema.name = body.counted();
    const std::string_view encoding = body.counted();
    const std::string_view text = body.counted();
    file_.reserve_numbers(kNumbersPerSchemaByte *
                          static_cast<double>(text.size() + schema.name.size()));
    try {
      schema.fields = &parse_ros_schema(schema.name, encoding, text, schema.types);
    } catch (const Error& error) {
      schema.problem = error.what();
    }
  }

  void channel(ByteReader body) override {
    const auto id = body.get<std::uint16_t>();
    const auto schema = schemas_.find(body.get<std::uint16_t>());
    const std::string name = as_utf8(body.counted().substr(0, kMaxNameBytes + 1));
    const std::string_view encoding = body.counted();
    if (channels_[id] != nullptr) return;
    std::string problem =
        schema == schemas_.end() ? "the bag holds no schema for it" : schema->second.problem;
    if (encoding != "cdr")
      problem = fmt::format("its messages are in \"{}\", but only ROS 2's cdr is known",
                            excerpt(encoding));
    if (!problem.empty()) {
      if (count(reading_.unreadable) < kMaxColumns)
        reading_.unreadable[name] = "cannot be read: " + problem;
      return;
    }
    // Each publisher of a topic may have a channel of its own.
    const std::pair key(name, schema->second.name);
    auto found = topics_.find(key);
    if (found == topics_.end()) {
      found = topics_
                  .emplace(key, BagTopic{Topic(name, MessageDecoder(*schema->second.fields, true),
                                               request_, reading_)})
                  .first;
      set_clock(found->second);
    }
    channels_[id] = &found->second;
  }

  [[nodiscard]] bool wants(std::uint16_t channel) const override {
    return channels_[channel] != nullptr && channels_[channel]->topic.table() != nullptr;
  }

  void message(ByteReader body) override {
    BagTopic& to = *channels_[body.get<std::uint16_t>()];
    body.take(4);  // Its number in the sequence.
    const Stamp logged = stamp_from_count(body.get<std::uint64_t>());
    const Stamp published = stamp_from_count(body.get<std::uint64_t>());
    const std::string_view representation = body.take(4);
    if (representation[0] != 0 || (representation[1] != 0 && representation[1] != 1))
      fail("the messages of {} are not in the plain CDR that ROS 2 writes",
           excerpt(to.topic.name()));
    to.topic.decode({body.rest(), to.topic.name(),
                     representation[1] == 1 ? std::endian::little : std::endian::big});
    if (!request_.survey) file_.reserve_numbers(count(to.topic.table()->columns) + 2);
    const bool sent = request_.time != "log_time" &&
                      std::abs(logged.since(published)) < kLongestDelivery && published.whole != 0;
    to.topic.add_row(sent ? published : logged);
    if (to.seconds < 0) return;
    const Stamp seconds = stamp_from(to.topic.number(to.seconds) * kNanoseconds);
    const Stamp stamp{seconds.whole, seconds.fraction + to.topic.number(to.nanoseconds)};
    if (to.header_times.empty()) to.origin = stamp;
    to.header_times.push_back(stamp.since(to.origin));
  }

  // A header's stamp is free of the delay in delivery, but may be from another clock, such as a
  // simulator's. It is used if it is the recorder's clock, or one that all the topics share.
  void finish() {
    std::vector<BagTopic*> read;
    for (auto& [key, topic] : topics_) {
      if (topic.topic.table() == nullptr || topic.topic.table()->episodes.empty()) continue;
      if (!request_.survey) topic.topic.finish(reading_);
      if (topic.topic.table()->clock->per_second > 0) sort_by_time(topic);
      read.push_back(&topic);
    }
    const bool shared = std::all_of(read.begin(), read.end(), [&](const BagTopic* topic) {
      return topic->header_advances() &&
             std::abs(topic->header_lead() - read.front()->header_lead()) < kLongestDelivery;
    });
    for (BagTopic* topic : read) {
      if (!shared && !topic->header_requested &&
          !(topic->header_advances() && std::abs(topic->header_lead()) < kLongestDelivery))
        continue;
      topic->topic.table()->episodes.front().time = std::move(topic->header_times);
      topic->topic.table()->clock->origin = topic->origin;
    }
  }

 private:
  static constexpr double kNumbersPerSchemaByte = 4;  // What its parsed form may take, in doubles.

  struct Schema {
    std::string name;
    MessageTypes types;
    const MessageFields* fields = nullptr;
    std::string problem;
  };

  void set_clock(BagTopic& to) const {
    Table* const table = to.topic.table();
    if (table == nullptr || table->clock->requested) return;
    table->clock = Clock{{}, kNanoseconds, request_.time == "log_time"};
    if (request_.survey || table->clock->requested) return;
    to.seconds = to.topic.pick("header.stamp.sec");
    to.nanoseconds = to.topic.pick("header.stamp.nanosec");
    if (to.nanoseconds < 0) to.seconds = -1;
    to.header_requested = to.seconds >= 0 && to.topic.path_in(request_.time) == "header.stamp";
    table->clock->requested = to.header_requested;
  }

  BinaryFile& file_;
  const Request& request_;
  Reading& reading_;
  std::map<std::uint16_t, Schema> schemas_;
  std::map<std::pair<std::string, std::string>, BagTopic> topics_;  // By name and type.
  std::vector<BagTopic*> channels_ = std::vector<BagTopic*>(1 << 16);
};

}  // namespace

void read_mcap(BinaryFile& file, const Request& request, Reading& reading) {
  BagReader reader(file, request, reading);
  if (!visit_mcap(file, reader)) reading.warn(kCutShort);
  reader.finish();
}

}  // namespace keedmd::detail
