// Rows of properties are followed by rows of data. Each channel is a pair of columns: a property's
// name and its value, and then a time and a value. An export may also give the time only once.
#include <algorithm>

#include "base/check.hpp"
#include "base/text.hpp"
#include "logs/csv/fields.hpp"

#include "logs/numbers.hpp"
#include "logs/text/instruments.hpp"

namespace keedmd::detail {
namespace {

struct ScopeChannel {
  Table* table;
  int column;
  int time_column;
};

// The separator, if the line's first field is Name. A spreadsheet may have put that in quotes.
char name_row_separator(std::string_view line) {
  const std::size_t end = line.find_first_of("\t;,");
  const std::string first = lower_case(trimmed(line.substr(0, end)));
  return end != std::string_view::npos && (first == "name" || first == "\"name\"") ? line[end]
                                                                                   : '\0';
}

// The last row that starts with Name; an earlier one names the project. −1 if there is none.
int channel_names_line(const Names& head) {
  const auto found = std::find_if(head.rbegin(), head.rend(), name_row_separator);
  return static_cast<int>(head.rend() - found) - 1;
}

bool is_paired(const Fields& names) { return count(names) > 3 && names[2] == names[0]; }

std::vector<ScopeChannel> wanted_channels(const Fields& names, const Request& request,
                                          Reading& reading) {
  const bool paired = is_paired(names);
  std::vector<ScopeChannel> channels;
  for (int column = 1; column < filled_width(names); column += paired ? 2 : 1) {
    const std::string name = as_utf8(names[column]);
    reading.offer(name);
    if (!request.wants(name)) continue;
    Table& table = reading.add_table(request);
    table.add_column({name});
    table.clock = Clock{{"Name"}, 1e3, request.names_time("Name")};
    channels.push_back({&table, column, paired ? column - 1 : 0});
  }
  return channels;
}

void read_property(const Fields& fields, const std::vector<ScopeChannel>& channels) {
  const auto [key, unit] = name_and_unit(fields.front());
  for (const ScopeChannel& channel : channels) {
    if (key == "SampleTime" && unit_per_second(unit) > 0)
      channel.table->clock->per_second = unit_per_second(unit);
    if (key == "Unit" && channel.column < count(fields) && fields[channel.column] != "(None)")
      channel.table->columns[0].heading.unit = as_utf8(fields[channel.column]);
  }
}

}  // namespace

bool is_twincat(const Names& head) {
  const int line = channel_names_line(head);
  if (line < 0) return false;
  const auto has_line = [&](std::string_view start) {
    return std::any_of(head.begin(), head.end(), [&](const std::string& text) {
      return lower_case(text.substr(text.starts_with('"') ? 1 : 0, start.size())) == start;
    });
  };
  const Fields names = fields_of(head[line], name_row_separator(head[line]));
  return has_line("starttime of export") || (is_paired(names) && has_line("sampletime"));
}

void read_twincat(TextFile& file, const Request& request, Reading& reading) {
  constexpr std::int64_t kFileTimes = 100'000'000'000'000'000;  // Windows': 100 ns since 1601.
  std::string_view line;
  for (int skipped = 0; skipped <= channel_names_line(file.head()); ++skipped) file.next_line(line);
  const char separator = name_row_separator(line);
  Fields fields = fields_of(line, separator);
  const std::vector<ScopeChannel> channels = wanted_channels(fields, request, reading);
  bool in_data = false;
  while (file.next_line(line)) {
    if (!split_fields(line, separator, fields) || filled_width(fields) == 0) continue;
    if (fields.front() == "EOF") break;
    if (!in_data && parse_number(fields.front()).kind == Number::Kind::text) {
      read_property(fields, channels);
      continue;
    }
    in_data = true;
    if (file.is_cut()) return reading.note("the last row was left out, since it may be cut short.");
    for (const ScopeChannel& channel : channels) {
      // A slower channel has fewer rows.
      if (channel.column >= count(fields) || fields[channel.time_column].empty()) continue;
      const std::string_view time = fields[channel.time_column];
      const Stamp stamp = exact_stamp(time, file.number(time, "time"));
      if (stamp.whole > kFileTimes) channel.table->clock->per_second = 1e7;
      const double value = file.number(fields[channel.column], channel.table->columns[0].name);
      channel.table->add_row({&value, 1}, stamp);
    }
  }
}

}  // namespace keedmd::detail
