// A stream of messages of one type, as a table whose columns are named topic.field.
#pragma once

#include <string>
#include <vector>

#include "logs/messages/decoder.hpp"
#include "logs/source.hpp"

namespace keedmd::detail {

class Topic {
 public:
  /// Offers its columns to `reading`, and adds a table there if any is wanted.
  Topic(std::string name, MessageDecoder decoder, const Request& request, Reading& reading);

  [[nodiscard]] const std::string& name() const { return name_; }
  /// Null if no column is wanted.
  [[nodiscard]] Table* table() const { return table_; }

  /// `name` without the topic's at its front, if it has that.
  [[nodiscard]] std::string_view path_in(std::string_view name) const;
  /// Has a further field decoded, for `number`. −1 if there is no such field.
  int pick(std::string_view path) { return decoder_.pick(path); }

  void decode(const ByteReader& message);
  [[nodiscard]] double number(int place) const { return numbers_[place]; }
  /// Adds the decoded message, at the time in the field that was asked for, or else at `own`.
  void add_row(const Stamp& own);

  /// After the last message: warns if its elements changed their meaning.
  void finish(Reading& reading) const;

 private:
  std::string name_;
  MessageDecoder decoder_;
  Table* table_ = nullptr;
  std::vector<int> places_;  // Of the columns among the numbers.
  int time_place_ = -1;
  Vector numbers_;
  Vector row_;
};

}  // namespace keedmd::detail
