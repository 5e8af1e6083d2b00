// A file header is followed by segments. Each has a header with a property in every row and a
// channel in every column, a row of names that starts with X_Value, and rows of data. There may be
// one column of times, one before each channel, or none, in which case X0 and Delta_X give them.
#include <algorithm>
#include <cmath>
#include <map>

#include "base/check.hpp"
#include "base/text.hpp"
#include "logs/csv/fields.hpp"
#include "logs/numbers.hpp"
#include "logs/text/instruments.hpp"

namespace keedmd::detail {
namespace {

constexpr std::string_view kLabviewMark = "LabVIEW Measurement";

class LabviewReader {
 public:
  LabviewReader(TextFile& file, const Request& request, Reading& reading)
      : file_(file), request_(request), reading_(reading) {
    for (const std::string& line : file.head()) {
      if (line.starts_with("Separator") && line.size() > 9) separator_ = line[9];
    }
  }

  void read() {
    bool special = false;
    for (std::string_view line; file_.next_line(line);) {
      if (!split_fields(line, separator_, fields_))
        fields_.emplace_back();  // A quote in a comment.
      const std::string_view key = fields_.front();
      if (key == "***Start_Special***") special = true;
      if (special || filled_width(fields_) == 0) {
        special = special && key != "***End_Special***";
      } else if (key == "X_Value") {
        read_names();
      } else if (key.starts_with("***End_of_Header")) {
        starting_ = true;
      } else if (parse_number(key).kind == Number::Kind::text) {
        if (count(properties_) < kMaxColumns)
          properties_[std::string(key)] = Names(fields_.begin(), fields_.end());
      } else if (file_.is_cut() && count(fields_) < width_) {
        reading_.note("the last row was left out, being cut short.");
      } else {
        read_row();
      }
    }
  }

 private:
  struct Channel {
    Table* table = nullptr;
    int column = 0;
    int time_column = 0;
    double start = 0;  // Of the segment.
    double period = 0;
    std::int64_t samples = 0;
    std::optional<Stamp> began{};  // The segment's date and time.
    double x0 = 0;
  };

  [[nodiscard]] std::string property(const char* key, int column) const {
    const auto found = properties_.find(key);
    if (found == properties_.end()) return "";
    // With a time before each channel, a property may stand above either.
    const Names& row = found->second;
    for (const int at : {column, column - 1}) {
      if (at > 0 && at < count(row) && !row[at].empty() && (at == column || paired_))
        return row[at];
    }
    return "";
  }

  void read_names() {
    channels_.clear();
    paired_ = std::count(fields_.begin(), fields_.end(), "X_Value") > 1;
    width_ = filled_width(fields_) - (fields_[filled_width(fields_) - 1] == "Comment" ? 1 : 0);
    std::map<std::string, int> seen;
    for (int column = 1, time_column = 0; column < width_; ++column) {
      if (fields_[column] == "X_Value") time_column = column;
      if (column == time_column) continue;
      const std::string name = as_utf8(fields_[column]);
      const auto [entry, is_new] = known_.try_emplace({name, seen[name]++});
      Channel& channel = entry->second;
      if (is_new) reading_.offer(name);
      if (is_new && request_.wants(name)) {
        channel.table = &reading_.add_table(request_);
        channel.table->add_column({name, as_utf8(property("Y_Unit_Label", column))});
        channel.table->clock = Clock{{"X_Value"}, 1, request_.names_time("X_Value")};
      }
      channel.column = column;
      channel.time_column = time_column;
      if (channel.table != nullptr) channels_.push_back(&channel);
    }
  }

  void time_segment(Channel& channel) const {
    const double stated = parse_number(property("X0", channel.column)).value;
    const double x0 = std::isnan(stated) ? 0 : stated;
    const std::optional<SpelledTime> date =
        parse_time(property("Date", channel.column) + ' ' + property("Time", channel.column));
    const double next = channel.start + static_cast<double>(channel.samples) * channel.period;
    double start = x0;
    // Where every segment counts from its own start, only their dates tell how they follow on.
    if (channel.samples > 0 && start == channel.x0 && date && channel.began)
      start = channel.start + date->seconds.since(*channel.began);
    if (channel.samples > 0 && std::abs(start - next) < 0.5 * channel.period) start = next;
    channel.x0 = x0;
    channel.start = start;
    channel.period = parse_number(property("Delta_X", channel.column)).value;
    channel.samples = 0;
    channel.began = date ? std::optional(date->seconds) : std::nullopt;
  }

  void read_row() {
    if (width_ == 0)
      file_.refuse("a row of numbers comes before the row of names, which starts with X_Value");
    for (Channel* const wanted : channels_) {
      Channel& channel = *wanted;
      if (starting_) time_segment(channel);
      if (channel.column >= count(fields_) || fields_[channel.column].empty()) continue;
      const double value = file_.number(fields_[channel.column], channel.table->columns[0].name);
      const std::string_view time = fields_[channel.time_column];
      if (time.empty() && !(channel.period > 0))
        file_.refuse("the row has no X_Value, and the header no Delta_X");
      if (time.empty() && channel.samples == 0) check_digits(channel);
      channel.table->add_row(
          {&value, 1},
          time.empty()
              ? stamp_from(channel.start + static_cast<double>(channel.samples) * channel.period)
              : exact_stamp(time, file_.number(time, "X_Value")));
      ++channel.samples;
    }
    starting_ = false;
  }

  // LabVIEW writes Delta_X with six decimals, which leaves few digits of a short period.
  void check_digits(const Channel& channel) {
    const std::string text = property("Delta_X", channel.column);
    if (channel.period >= 1e-4 || text.size() > 8 ||
        text.find_first_of("eE") != std::string::npos || !reading_.warnings.empty())
      return;
    reading_.warn(
        fmt::format("the period comes from Delta_X, which is rounded to {}.", excerpt(text)));
  }

  TextFile& file_;
  const Request& request_;
  Reading& reading_;
  char separator_ = '\t';
  Fields fields_;
  std::map<std::string, Names> properties_;
  std::map<std::pair<std::string, int>, Channel> known_;  // By name, and which of that name.
  std::vector<Channel*> channels_;                        // The wanted ones of this segment.
  int width_ = 0;
  bool paired_ = false;
  bool starting_ = true;  // Whether the next row is a segment's first.
};

}  // namespace

bool is_labview(const Names& head) {
  return !head.empty() && head.front().starts_with(kLabviewMark);
}

void read_labview(TextFile& file, const Request& request, Reading& reading) {
  LabviewReader(file, request, reading).read();
}

}  // namespace keedmd::detail
