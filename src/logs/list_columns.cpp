#include <algorithm>
#include <cmath>
#include <map>

#include "base/check.hpp"
#include "base/text.hpp"
#include "data/pace.hpp"
#include "keedmd/logs.hpp"
#include "linalg/algebra.hpp"
#include "logs/read_source.hpp"
#include "logs/selection.hpp"

namespace keedmd {

using namespace detail;

namespace {

// In counts of its clock, from the first rows. Zero if that is not known.
double column_period(const Table& table, int column) {
  for (const Rows& rows : table.episodes) {
    Vector stamps;
    for (int k = 0; k < count(rows.time); ++k) {
      if (std::isfinite(rows.values[k * table.columns.size() + column]))
        stamps.push_back(rows.time[k]);
    }
    if (const double period = pace_of(stamps).period; period > 0) return period;
  }
  return 0;
}

// Zero, with a warning, if the unit cannot be told.
double counts_per_second(const Reading& reading, const Table& table, const std::string& unit,
                         Names& warnings) {
  if (!table.clock) return 0;
  TimeUnit found{0};
  try {
    found = clock_unit(reading, table, unit);
    if (!found.doubt.empty()) found.doubt = fmt::format("{}: {}", reading.name, found.doubt);
  } catch (const Error& error) {
    found.doubt = error.what();
  }
  if (!found.doubt.empty() && std::none_of(warnings.begin(), warnings.end(), [](auto& w) {
        return w.find("--time-unit") != std::string::npos;
      }))
    warnings.push_back(found.doubt);
  return found.per_second;
}

void add_table(const Table& table, double per_second, std::vector<ColumnSummary>& columns) {
  for (int j = 0; j < count(table.columns); ++j) {
    const Column& column = table.columns[j];
    // A sequence's elements are listed on the chance that it has so many.
    if (column.samples == 0 && column.name.find('[') != std::string::npos) continue;
    const double period = column_period(table, j);
    columns.push_back({column.heading.name.empty() ? column.name : column.heading.name,
                       std::string(stated_unit(column.heading)), column.samples,
                       period > 0 && per_second > 0 ? rounded(per_second / period, 6) : kNaN,
                       column.samples > 0 ? column.least : kNaN,
                       column.samples > 0 ? column.most : kNaN});
  }
}

// The later parts of a split bag add to the columns of the first.
void merge_into(std::vector<ColumnSummary>& all, const std::vector<ColumnSummary>& more) {
  std::map<std::string, int> known;
  for (int i = 0; i < count(all); ++i) known.emplace(all[i].name, i);
  for (const ColumnSummary& column : more) {
    const auto found = known.find(column.name);
    if (found == known.end()) {
      all.push_back(column);
      continue;
    }
    ColumnSummary& same = all[found->second];
    same.samples += column.samples;
    if (std::isnan(same.rate)) same.rate = column.rate;
    same.least = std::fmin(same.least, column.least);
    same.most = std::fmax(same.most, column.most);
  }
}

}  // namespace

ColumnList list_columns(const std::filesystem::path& log, const std::string& time,
                        const std::string& time_unit) {
  time_unit_of(time_unit, {});  // Refuses an unknown unit.
  ColumnList list;
  for (const std::filesystem::path& file : files_of_log(log)) {
    const Reading reading = read_source(file, {.time = time, .survey = true});
    extend(list.notes, reading.notes);
    extend(list.warnings, reading.warnings);
    for (const auto& [name, problem] : reading.unreadable)
      list.notes.push_back(fmt::format("\"{}\" {}.", excerpt(name), problem));
    std::vector<ColumnSummary> columns;
    bool has_time = time.empty();
    for (const Table& table : reading.tables) {
      has_time = has_time || (table.clock && table.clock->requested);
      add_table(table, counts_per_second(reading, table, time_unit, list.warnings), columns);
      if (list.time.empty() && table.clock && table.clock->requested)
        list.time = table.clock->heading.name;
    }
    if (!has_time) refuse_column({&reading, 1}, time);
    merge_into(list.columns, columns);
  }
  return list;
}

}  // namespace keedmd
