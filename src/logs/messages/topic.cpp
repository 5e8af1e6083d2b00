#include "logs/messages/topic.hpp"

#include "base/text.hpp"

namespace keedmd::detail {

Topic::Topic(std::string name, MessageDecoder decoder, const Request& request, Reading& reading)
    : name_(std::move(name)), decoder_(std::move(decoder)) {
  if (name_.size() > kMaxNameBytes)
    fail("a topic's name is longer than the limit of {} bytes", kMaxNameBytes);
  Names offered;
  for (const std::string& path : count(reading.offered) < kMaxColumns ? decoder_.paths() : Names())
    reading.offer(offered.emplace_back(fmt::format("{}.{}", name_, path)));
  for (const std::string& column : request.survey ? offered : request.signals) {
    const std::string_view path = path_in(column);
    const int place = path.size() < column.size() ? decoder_.pick(path) : -1;
    if (place < 0) continue;
    if (table_ == nullptr) table_ = &reading.add_table(request);
    table_->add_column({column});
    places_.push_back(place);
  }
  if (table_ == nullptr) return;
  row_.resize(places_.size());
  time_place_ = decoder_.pick(path_in(request.time));
  table_->clock = time_place_ < 0 ? Clock{} : Clock{{request.time}, 0, true};
}

std::string_view Topic::path_in(std::string_view name) const {
  std::string_view topic = name_;
  if (topic.starts_with('/') && !name.starts_with('/')) topic.remove_prefix(1);
  const bool has_it = name.starts_with(topic) && name.substr(topic.size()).starts_with('.');
  return has_it ? name.substr(topic.size() + 1) : name;
}

void Topic::decode(const ByteReader& message) {
  numbers_.resize(decoder_.picked());
  decoder_.decode(message, numbers_);
}

void Topic::add_row(const Stamp& own) {
  for (int j = 0; j < count(row_); ++j) row_[j] = numbers_[places_[j]];
  table_->add_row(row_, time_place_ < 0 ? own : stamp_from(numbers_[time_place_]));
}

void Topic::finish(Reading& reading) const {
  if (!decoder_.names_changed()) return;
  reading.warn(fmt::format(
      "the messages of {} do not all name the same joints or frames in the same order, so one "
      "index mixes several signals. Record each publisher on a topic of its own.",
      excerpt(name_)));
}

}  // namespace keedmd::detail
