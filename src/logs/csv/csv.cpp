#include "logs/csv/csv.hpp"

#include <algorithm>

#include "base/check.hpp"
#include "linalg/algebra.hpp"
#include "logs/csv/cursor.hpp"
#include "logs/csv/long_form.hpp"
#include "logs/csv/separator.hpp"
#include "logs/csv/time_column.hpp"
#include "logs/names.hpp"

namespace keedmd::detail {
namespace {

// The signals, then the time, then the label. An empty name finds nothing.
std::vector<WantedColumn> wanted_columns(const Request& request) {
  std::vector<WantedColumn> wanted;
  for (const std::string& name : request.signals) wanted.push_back({name});
  wanted.push_back({request.time});
  wanted.push_back({request.episode, false});
  return wanted;
}

// Every column by number, with the time as it was asked for, or as its name suggests.
Request for_every_column(const Request& request, const Layout& layout, const Names& head) {
  Request all{.survey = true};
  int time = layout.index[0];
  for (int i = 0; i < count(layout.names) && time < 0 && request.time.empty(); ++i) {
    const Fields last = fields_of(head[std::max(0, count(head) - 2)], layout.separator);
    if (is_named_like_time(layout.names[i]) && i < count(last) && is_value(last[i])) time = i;
  }
  for (int i = 0; i < count(layout.names); ++i) {
    const std::string number = fmt::format("column {}", i + 1);
    if (i == time) all.time = number;
    if (i != time && !layout.names[i].empty()) all.signals.push_back(number);
  }
  return all;
}

// Rigol's oscilloscopes number the rows, and give the period in a column of its own:
//   X,CH1,Start,Increment
//   Sequence,Volt,-6.0e-03,1.0e-05
// Takes those last two columns out of the lines, and returns the period. Zero if there are none.
double take_sequence_period(Names& head) {
  if (count(head) < 3 || !head[1].starts_with("Sequence,")) return 0;
  const Fields names = fields_of(head[0], ',');
  const Fields units = fields_of(head[1], ',');
  const int width = filled_width(names);
  if (width < 4 || names[width - 1] != "Increment" || filled_width(units) != width) return 0;
  const double period = parse_number(units[width - 1]).value;
  if (!(period > 0)) return 0;
  head[0].resize(names[width - 2].data() - head[0].data());
  head[1].resize(units[width - 2].data() - head[1].data());
  return period;
}

void read_rows(CsvCursor& cursor, const Request& request, Table& table) {
  const int time_at = count(request.signals);
  const int label_at = time_at + 1;
  std::vector<int> present;
  for (int i = 0; i < time_at; ++i) {
    if (!cursor.has(i)) continue;
    present.push_back(i);
    table.columns.push_back({request.signals[i], cursor.heading(i)});
  }
  if (cursor.has(time_at) && !table.clock) table.clock = Clock{.requested = true};
  table.labelled = cursor.has(label_at);
  TimeColumn time(cursor, time_at);
  Vector row(present.size());
  while (cursor.next()) {
    if (cursor.follows_header()) table.start_episode();
    const std::size_t episodes = table.episodes.size();
    table.set_label(table.labelled ? cursor.text(label_at) : "");
    // With no time to show a dropout, an empty row is all there is to show it.
    if (!cursor.has(time_at) && cursor.follows_empty_row() && table.episodes.size() == episodes) {
      if (request.whole > 0)
        cursor.refuse(present.front(),
                      "after an empty row, but a reference cannot have missing values");
      table.add_row(Vector(row.size(), kNaN));
    }
    for (int j = 0; j < count(row); ++j) {
      row[j] = request.survey ? cursor.number_or_nan(present[j]) : cursor.number(present[j]);
      if (present[j] < request.whole && std::isnan(row[j]))
        cursor.refuse(present[j], "but a reference cannot have a missing value");
    }
    table.add_row(
        row, cursor.has(time_at) ? time.read() : stamp_from(static_cast<double>(table.rows())));
  }
  // A reference that stops early would be held at the wrong place.
  if (request.whole > 0 && !cursor.broken_end().empty()) fail("{}", cursor.broken_end());
  if (cursor.has(time_at)) time.describe(*table.clock);
}

}  // namespace

void read_csv(TextFile& file, const Request& request, Reading& reading) {
  Names head = with_quoted_breaks_joined(file.head());
  const double period = take_sequence_period(head);
  Layout layout = find_layout(file.name(), head, wanted_columns(request));
  const auto signals_end = layout.index.begin() + count(request.signals);
  const bool has_signal =
      std::any_of(layout.index.begin(), signals_end, [](int i) { return i >= 0; });
  if (!has_signal && read_long_form(file.rest(), head, layout, request, reading)) {
    if (reading.tables.empty()) extend(reading.offered, layout.names);
    return;
  }
  reading.offered = layout.names;
  reading.headerless = layout.header.empty();
  if (!has_signal && !request.survey) return;

  const Request chosen = request.survey ? for_every_column(request, layout, head) : request;
  if (request.survey) layout = find_layout(file.name(), head, wanted_columns(chosen));
  Table& table = reading.add_table(request);
  const int time_index = layout.index[count(chosen.signals)];
  if (period > 0 && time_index <= 0) table.clock = Clock{{}, 1 / period, time_index == 0};
  CsvCursor cursor(file.rest(), head, std::move(layout), wanted_columns(chosen));
  read_rows(cursor, chosen, table);
  reading.notes = cursor.notes();
}

}  // namespace keedmd::detail
