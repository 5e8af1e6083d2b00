#include "logs/selection.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/check.hpp"
#include "base/text.hpp"
#include "data/pace.hpp"
#include "logs/names.hpp"

namespace keedmd::detail {
namespace {

// The usual interval of its first column, since rows may come in bursts of one signal each.
double typical_interval(const Table& table) {
  constexpr int kEnough = 2000;
  const int width = count(table.columns);
  for (const Rows& rows : table.episodes) {
    const int used = std::min(rows.count, kEnough);
    const Vector time(rows.time.begin(), rows.time.begin() + used);
    const Matrix values(
        used, width,
        Vector(rows.values.begin(), rows.values.begin() + std::ptrdiff_t{used} * width));
    for (const Vector& stamps : {stamps_of(time, values, 0), time}) {
      if (const double interval = pace_of(stamps).period; interval > 0) return interval;
    }
  }
  return 0;
}

double first_stamp(const Table& table) {
  for (const Rows& rows : table.episodes) {
    for (const double time : rows.time) {
      if (!std::isnan(time)) return table.clock->origin.since({}) + time;
    }
  }
  return 0;
}

}  // namespace

std::vector<ChosenTable> choose_tables(std::vector<Reading>& readings, const Names& signals) {
  std::vector<ChosenTable> chosen;
  for (Reading& reading : readings) {
    Names names;
    std::vector<std::pair<Table*, int>> places;
    for (Table& table : reading.tables) {
      for (int j = 0; j < count(table.columns); ++j) {
        names.push_back(table.columns[j].name);
        places.emplace_back(&table, j);
      }
    }
    std::map<int, int> slot_of;
    for (int slot = 0; slot < count(signals); ++slot) {
      const std::vector<int> found = columns_named(signals[slot], names);
      if (found.empty()) continue;
      // A source that resolved the names itself has given each column the one it was asked for by.
      const bool taken = names[found[0]] != signals[slot] && contains(signals, names[found[0]]);
      if (taken) continue;
      if (count(found) > 1) {
        fail("{}: \"{}\" could be \"{}\" or \"{}\"", reading.name, signals[slot],
             excerpt(names[found[0]]), excerpt(names[found[1]]));
      }
      if (const auto [other, is_new] = slot_of.emplace(found[0], slot); !is_new) {
        fail("{}: \"{}\" and \"{}\" are the same column; give it one role", reading.name,
             signals[other->second], signals[slot]);
      }
      Table* const table = places[found[0]].first;
      auto entry =
          std::find_if(chosen.begin(), chosen.end(), [&](auto& c) { return c.table == table; });
      if (entry == chosen.end()) entry = chosen.insert(entry, {&reading, table});
      entry->slots.push_back(slot);
      entry->columns.push_back(places[found[0]].second);
    }
  }
  std::stable_sort(chosen.begin(), chosen.end(),
                   [](auto& a, auto& b) { return a.slots.front() < b.slots.front(); });
  return chosen;
}

bool holds_signal(const std::vector<ChosenTable>& chosen, int slot) {
  return std::any_of(chosen.begin(), chosen.end(), [&](const ChosenTable& table) {
    return std::binary_search(table.slots.begin(), table.slots.end(), slot);
  });
}

void refuse_column(std::span<const Reading> readings, const std::string& name) {
  Names sources;
  Names offered;
  for (const Reading& reading : readings) {
    auto found =
        std::find_if(reading.unreadable.begin(), reading.unreadable.end(), [&](auto& entry) {
          const std::string& holder = entry.first;
          return name == holder || (name.starts_with(holder) &&
                                    name.find_first_of(".[", holder.size()) == holder.size());
        });
    // With no column to suggest, the reason for that helps most.
    if (found == reading.unreadable.end() && reading.offered.empty())
      found = reading.unreadable.begin();
    if (found != reading.unreadable.end()) {
      fail("{}: there is no column \"{}\": \"{}\" {}", reading.name, name, excerpt(found->first),
           found->second);
    }
    sources.push_back(reading.name);
    extend(offered, reading.offered);
  }
  if (count(readings) == 1 && readings.front().headerless) {
    fail("{} has no column \"{}\": it has no header, so give its columns by number, from 1 to {}",
         sources.front(), name, offered.size());
  }
  fail("{}: there is no column \"{}\"; {}", join(sources), name, suggest_columns(name, offered));
}

TimeUnit clock_unit(const Reading& reading, const Table& table, const std::string& asked) {
  const Clock& clock = *table.clock;
  if (clock.per_second > 0) return {clock.per_second};
  if (clock.needs_unit && asked.empty()) {
    fail(
        "{}: the time \"{}\" may be hours and minutes, or minutes and seconds. Give the unit of "
        "its last part (--time-unit) as min or s.",
        reading.name, excerpt(clock.heading.name));
  }
  try {
    return time_unit_of(asked, clock.heading, first_stamp(table), typical_interval(table));
  } catch (const Error& error) {
    fail("{}: {}", reading.name, error.what());
  }
}

ClockRemarks settle_clocks(std::vector<ChosenTable>& chosen, const std::string& time_unit) {
  ClockRemarks remarks;
  // Columns of one name are in one unit, which the first state's stamps tell best.
  std::map<std::pair<std::string, std::string>, double> units;
  const ChosenTable* earliest = nullptr;
  const auto lead = [](const ChosenTable& a, const ChosenTable& b) {
    const Stamp& from = b.table->clock->origin;
    const Stamp& to = a.table->clock->origin;
    return a.per_second == b.per_second
               ? to.since(from) / a.per_second
               : to.since({}) / a.per_second - from.since({}) / b.per_second;
  };
  for (ChosenTable& entry : chosen) {
    if (!entry.table->clock) continue;
    const Clock& clock = *entry.table->clock;
    entry.per_second = clock.per_second;
    if (clock.per_second == 0) {
      const auto [known, is_new] = units.try_emplace({clock.heading.name, clock.heading.unit});
      if (is_new) {
        const auto [per_second, doubt] = clock_unit(*entry.reading, *entry.table, time_unit);
        known->second = per_second;
        if (!doubt.empty())
          remarks.warnings.push_back(fmt::format("{}: {}", entry.reading->name, doubt));
        if (per_second != 1 && time_unit.empty())
          remarks.notes.push_back(fmt::format("{}: the time is read in units of {:g} s.",
                                              entry.reading->name, 1 / per_second));
      }
      entry.per_second = known->second;
    }
    if (entry.table->rows() > 0 && (earliest == nullptr || lead(entry, *earliest) < 0))
      earliest = &entry;
  }
  for (ChosenTable& entry : chosen) {
    if (entry.table->clock && earliest != nullptr) entry.start = lead(entry, *earliest);
  }
  return remarks;
}

Track take_track(const ChosenTable& chosen, Rows& rows, int measured) {
  Track track{
      std::move(rows.time),
      Matrix(rows.count, count(chosen.table->columns), std::move(rows.values)), chosen.slots,
      static_cast<int>(std::lower_bound(chosen.slots.begin(), chosen.slots.end(), measured) -
                       chosen.slots.begin())};
  if (count(chosen.columns) < track.values.cols() ||
      !std::is_sorted(chosen.columns.begin(), chosen.columns.end())) {
    const Matrix all = std::exchange(track.values, Matrix(rows.count, count(chosen.columns)));
    for (int k = 0; k < all.rows(); ++k) {
      for (int j = 0; j < count(chosen.columns); ++j)
        track.values(k, j) = all(k, chosen.columns[j]);
    }
  }
  if (!chosen.table->clock) return track;
  for (double& time : track.time) time = time / chosen.per_second + chosen.start;
  track.per_second = chosen.per_second;
  track.origin = chosen.table->clock->origin.since({}) - chosen.start * chosen.per_second;
  return track;
}

}  // namespace keedmd::detail
