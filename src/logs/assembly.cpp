#include "logs/assembly.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <utility>

#include "base/cancellation.hpp"
#include "base/check.hpp"
#include "base/text.hpp"
#include "data/columns.hpp"
#include "data/join.hpp"
#include "linalg/algebra.hpp"
#include "logs/names.hpp"

namespace keedmd::detail {
namespace {

void add_new(const Names& remarks, Names& to) {
  for (const std::string& remark : remarks) {
    if (!contains(to, remark)) to.push_back(remark);
  }
}

bool has_value(const Table& table, int column) {
  return std::any_of(table.episodes.begin(), table.episodes.end(), [&](const Rows& rows) {
    for (std::size_t at = column; at < rows.values.size(); at += table.columns.size()) {
      if (!std::isnan(rows.values[at])) return true;
    }
    return false;
  });
}

// A signal may be in several files if they follow one another, as the parts of a split bag do.
std::vector<Track> chained(std::vector<Track> tracks, const Names& signals) {
  std::erase_if(tracks, [](const Track& track) { return track.time.empty(); });
  const auto start = [](const Track& track) {
    return std::isnan(track.time.front()) ? 0 : track.time.front();
  };
  std::stable_sort(tracks.begin(), tracks.end(),
                   [&](auto& a, auto& b) { return start(a) < start(b); });
  std::vector<Track> chains;
  for (Track& track : tracks) {
    const auto shared = [&](const Track& other) {
      return std::find_first_of(track.slots.begin(), track.slots.end(), other.slots.begin(),
                                other.slots.end());
    };
    const auto chain = std::find_if(chains.begin(), chains.end(),
                                    [&](auto& c) { return shared(c) != track.slots.end(); });
    if (chain == chains.end()) {
      chains.push_back(std::move(track));
      continue;
    }
    if (chain->slots != track.slots ||
        !(start(track) >= chain->time.back() - usual_interval(track.time))) {
      fail(
          "\"{0}\" is in several of them for the same time. To say which is meant, put its file's "
          "name in front, as in NAME.{0} for NAME.csv.",
          signals[*shared(*chain)]);
    }
    extend(chain->time, track.time);
    chain->values = stacked({chain->values, track.values});
  }
  return chains;
}

}  // namespace

Assembly::Assembly(const Columns& columns, bool for_model)
    : logs_{columns},
      for_model_(for_model),
      request_{
          concatenated(columns.measured(), columns.input, columns.disturbance, columns.reference),
          columns.time, columns.episode} {
  check_columns(columns);
  time_unit_of(columns.time_unit, {});  // Refuses an unknown unit.
  units_.resize(request_.signals.size());
}

bool Assembly::is_complete(std::vector<Reading>& readings) const {
  const std::vector<ChosenTable> chosen = choose_tables(readings, request_.signals);
  for (int slot = 0; slot < count(request_.signals); ++slot) {
    if (!holds_signal(chosen, slot)) return false;
  }
  return true;
}

void Assembly::add(std::vector<Reading> readings) {
  Names names;
  for (const Reading& reading : readings) names.push_back(reading.name);
  if (join(names) != source_) report_source();
  source_ = join(names);

  std::vector<ChosenTable> chosen = choose_tables(readings, request_.signals);
  check_columns_found(readings, chosen);
  check_units(chosen);
  const ClockRemarks remarks = settle_clocks(chosen, logs_.columns.time_unit);
  add_new(remarks.notes, logs_.notes);
  // A model's period shows whether the unit is right.
  if (!for_model_) add_new(remarks.warnings, logs_.warnings);
  for (const Reading& reading : readings) {
    add_new(reading.notes, logs_.notes);
    add_new(reading.warnings, logs_.warnings);
  }

  const int measured = count(logs_.columns.measured());
  std::vector<std::pair<std::string, std::vector<Track>>> episodes;
  std::map<std::string, int> by_label;
  for (const ChosenTable& entry : chosen) {
    for (Rows& rows : entry.table->episodes) {
      const int next = count(episodes);
      const int episode =
          count(chosen) == 1 ? next : by_label.try_emplace(rows.label, next).first->second;
      if (episode == next) episodes.emplace_back().first = rows.label;
      episodes[episode].second.push_back(take_track(entry, rows, measured));
    }
  }
  for (auto& [label, tracks] : episodes) add_episodes(std::move(tracks), label);
}

void Assembly::check_columns_found(const std::vector<Reading>& readings,
                                   const std::vector<ChosenTable>& chosen) {
  for (int slot = 0; slot < count(request_.signals); ++slot) {
    if (!holds_signal(chosen, slot)) refuse_column(readings, request_.signals[slot]);
  }
  bool has_requested_time = false;
  for (const ChosenTable& entry : chosen) {
    const Table& table = *entry.table;
    const std::span<const Reading> own(entry.reading, 1);
    if (!table.clock && !request_.time.empty()) refuse_column(own, request_.time);
    if (!table.clock && count(chosen) > 1)
      fail("{} cannot be joined to the other signals without a time; name its column (--time)",
           entry.reading->name);
    has_requested_time = has_requested_time || (table.clock && table.clock->requested);
    if (table.labelled != chosen.front().table->labelled)
      fail("{}: column \"{}\" must label the episodes of every signal, or of none", source_,
           request_.episode);
    if (table.labelled && count(table.episodes) > 2 && count(table.episodes) > table.rows() / 2)
      fail("{}: column \"{}\" changes in most rows, so it cannot label episodes",
           entry.reading->name, request_.episode);
    if (request_.episode.empty() || table.labelled) continue;
    if (!for_model_ && !columns_named(request_.episode, entry.reading->offered).empty())
      fail("{}: in this form of log, no column can label episodes", entry.reading->name);
    if (!for_model_) refuse_column(own, request_.episode);
    if (!table.clock)
      add_new({fmt::format("{} has no column \"{}\", so it is taken as one episode.", source_,
                           request_.episode)},
              logs_.notes);
  }
  if (!request_.time.empty() && !has_requested_time && !for_model_)
    fail("{}: the signals have no time \"{}\"; they have their own stamps, so name none", source_,
         request_.time);
}

void Assembly::check_units(const std::vector<ChosenTable>& chosen) {
  const std::vector<int> angles = angle_indices(logs_.columns);
  for (const ChosenTable& entry : chosen) {
    for (int j = 0; j < count(entry.slots); ++j) {
      const Heading& heading = entry.table->columns[entry.columns[j]].heading;
      if (contains(angles, entry.slots[j])) check_radians(entry.reading->name, heading);
      const std::string_view unit = stated_unit(heading);
      std::string& earlier = units_[entry.slots[j]];
      if (earlier.empty()) earlier = unit;
      if (unit.empty() || unit == earlier) continue;
      fail("{}: column \"{}\" is in \"{}\", but an earlier file has it in \"{}\"",
           entry.reading->name, heading.name, excerpt(unit), excerpt(earlier));
    }
  }
}

void Assembly::add_episodes(std::vector<Track> tracks, const std::string& label) {
  checkpoint();
  const Columns& columns = logs_.columns;
  try {
    if (count(tracks) > 1) tracks = chained(std::move(tracks), request_.signals);
    if (!tracks.empty()) tracks = join_tracks(std::move(tracks), repairs_);
  } catch (const Error& error) {
    fail("{}: {}", source_, error.what());
  }
  for (Track& track : tracks) {
    const Matrix values = std::exchange(track.values, {});
    if (values.cols() < count(request_.signals)) {
      add_new({fmt::format("{}: episode \"{}\" lacks a signal, and was left out.", source_,
                           excerpt(label))},
              logs_.notes);
      continue;
    }
    int first = 0;
    const auto next = [&](const Names& names) {
      return column_range(values, std::exchange(first, first + count(names)), count(names));
    };
    Episode episode{
        std::move(track.time), next(columns.measured()), next(columns.input), {}, label};
    if (!columns.disturbance.empty()) episode.disturbances = next(columns.disturbance);
    if (!columns.reference.empty()) episode.references = next(columns.reference);
    logs_.episodes.push_back(std::move(episode));
  }
}

void Assembly::report_source() {
  report_repairs(std::exchange(repairs_, {}), source_, logs_.columns.time, logs_.notes);
}

Logs Assembly::finish() {
  report_source();
  return std::move(logs_);
}

void check_filled(std::vector<Reading>& readings, const Request& request) {
  const std::vector<ChosenTable> chosen = choose_tables(readings, request.signals);
  if (count(chosen) == 1 && chosen.front().table->rows() < 2) {
    fail("{} has {} of data, and a log needs at least two", chosen.front().reading->name,
         chosen.front().table->rows() == 0 ? "no rows" : "one row");
  }
  std::map<int, std::pair<bool, const Reading*>> filled;
  for (const ChosenTable& entry : chosen) {
    for (int j = 0; j < count(entry.slots); ++j) {
      auto& [any, reading] = filled[entry.slots[j]];
      any = any || has_value(*entry.table, entry.columns[j]);
      reading = entry.reading;
    }
  }
  for (const auto& [slot, found] : filled) {
    if (!found.first)
      fail("{}: column \"{}\" has no value in any row", found.second->name, request.signals[slot]);
  }
}

}  // namespace keedmd::detail
