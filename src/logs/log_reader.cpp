#include <algorithm>
#include <cmath>
#include <limits>
#include <map>
#include <optional>

#include "base/check.hpp"
#include "base/text.hpp"
#include "data/columns.hpp"
#include "data/stamps.hpp"
#include "keedmd/predict.hpp"
#include "linalg/algebra.hpp"
#include "logs/csv/table.hpp"

namespace keedmd {

using namespace detail;

namespace {

// Turns a column of stamps into seconds.
class Clock {
 public:
  Clock(Table& table, int column, const Columns& columns, Names& notes)
      : table_(table), column_(column), columns_(columns), notes_(notes) {}

  double read() {
    const std::string_view text = table_.text(column_);
    const bool is_date =
        !table_.is_plain_number(column_) && text.find(':') != std::string_view::npos;
    std::optional<Stamp> stamp;
    if (is_date) {
      stamp = parse_clock(text);
    } else {
      const double value = table_.number(column_);
      if (std::isnan(value)) return kNaN;
      stamp = exact_stamp(text, value);
    }
    if (!stamp)
      table_.refuse(column_,
                    "which is neither a number of seconds nor a date like 2024-01-31T09:30:00.25");
    if (per_second_ == 0) start(*stamp, is_date);
    if (is_date != dates_) table_.refuse(column_, "but earlier rows give the time in another way");
    return stamp->since(origin_) / per_second_;
  }

  [[nodiscard]] double origin() const {
    return per_second_ > 0 ? origin_.since({}) / per_second_ : 0;
  }

 private:
  void start(const Stamp& first, bool is_date) {
    dates_ = is_date;
    if (first.whole != 0) origin_ = first;  // Small times are kept as they are.
    try {
      per_second_ =
          is_date ? 1
                  : counts_per_second(columns_.time_unit, table_.heading(column_), first.since({}));
    } catch (const Error& error) {
      fail("{}: {}", table_.name(), error.what());
    }
    if (per_second_ != 1 && columns_.time_unit.empty()) {
      notes_.push_back(
          fmt::format("{}: the time is read in units of {:g} s.", table_.name(), 1 / per_second_));
    }
  }

  Table& table_;
  int column_;
  const Columns& columns_;
  Names& notes_;
  Stamp origin_;
  double per_second_ = 0;
  bool dates_ = false;
};

struct Rows {
  std::string label;
  int count = 0;
  Vector time{};
  Vector values[4]{};  // States, inputs, references, disturbances.
};

class LogFile {
 public:
  LogFile(const std::filesystem::path& path, bool needs_episode, Logs& logs)
      : logs_(logs),
        columns_(logs.columns),
        widths_{count(columns_.measured()), count(columns_.input), count(columns_.reference),
                count(columns_.disturbance)},
        time_at_(widths_[0] + widths_[1] + widths_[2] + widths_[3]),
        label_at_(time_at_ + (columns_.time.empty() ? 0 : 1)),
        table_(path, wanted(needs_episode)),
        clock_(table_, time_at_, columns_, logs.notes) {}

  // `units` are those that the earlier files stated.
  void read(Names& units) {
    check_units(units);
    const bool timed = !columns_.time.empty();
    const bool labelled = !columns_.episode.empty() && table_.has(label_at_);
    int total = 0;
    for (; table_.next(); ++total) {
      if (total == std::numeric_limits<int>::max() / 2) fail("{} has too many rows", table_.name());
      Rows& rows = episode_of(labelled ? table_.text(label_at_) : "", timed);
      // With no time to show a dropout, an empty row is all there is to show it.
      if (!timed && table_.follows_empty_row() && rows.count > 0) add_row(rows, true);
      add_row(rows, false);
      if (timed) rows.time.push_back(clock_.read());
    }
    if (total < 2)
      fail("{} has {} of data, and a log needs at least two", table_.name(),
           total == 0 ? "no rows" : "one row");
    check_filled();
    logs_.notes.insert(logs_.notes.end(), table_.notes().begin(), table_.notes().end());
    StampRepairs repairs;
    for (Rows& rows : episodes_) add_episodes(rows, repairs);
    report_repairs(repairs, table_.name(), columns_.time, logs_.notes);
    if (count(episodes_) > 2 && count(episodes_) > total / 2) {
      fail("{}: column \"{}\" changes in most rows, so it cannot label episodes", table_.name(),
           columns_.episode);
    }
    if (!columns_.episode.empty() && !labelled && !timed) {
      logs_.notes.push_back(fmt::format("{} has no column \"{}\", so it is taken as one episode.",
                                        table_.name(), columns_.episode));
    }
  }

 private:
  [[nodiscard]] std::vector<WantedColumn> wanted(bool needs_episode) const {
    std::vector<WantedColumn> result;
    for (const Names& names :
         {columns_.measured(), columns_.input, columns_.reference, columns_.disturbance}) {
      for (const std::string& name : names) result.push_back({name});
    }
    if (!columns_.time.empty()) result.push_back({columns_.time});
    if (!columns_.episode.empty()) result.push_back({columns_.episode, needs_episode, false});
    return result;
  }

  // A blank label carries the last one on. With a time to order them, episodes may be interleaved.
  Rows& episode_of(std::string_view label, bool timed) {
    if (table_.follows_header()) known_.clear();
    if (!known_.empty() && (label.empty() || label == label_)) return episodes_[current_];
    if (!timed) known_.clear();
    label_ = label;
    const auto [entry, is_new] = known_.try_emplace(label_, count(episodes_));
    if (is_new) episodes_.push_back({as_utf8(label)});
    current_ = entry->second;
    return episodes_[current_];
  }

  void add_row(Rows& rows, bool missing) {
    int column = 0;
    for (int part = 0; part < 4; ++part) {
      for (int i = 0; i < widths_[part]; ++i)
        rows.values[part].push_back(missing ? kNaN : table_.number(column++));
    }
    ++rows.count;
  }

  void add_episodes(Rows& rows, StampRepairs& repairs) {
    const auto take = [&](int part) {
      rows.values[part].shrink_to_fit();
      return Matrix(rows.count, widths_[part], std::move(rows.values[part]));
    };
    Episode episode{std::move(rows.time),
                    take(0),
                    take(1),
                    widths_[2] > 0 ? take(2) : Matrix(),
                    rows.label,
                    widths_[3] > 0 ? take(3) : Matrix()};
    for (Episode& part : mend_stamps(std::move(episode), repairs, clock_.origin()))
      logs_.episodes.push_back(std::move(part));
  }

  void check_filled() const {
    int column = 0;
    for (int part = 0; part < 4; ++part) {
      for (int i = 0; i < widths_[part]; ++i, ++column) {
        const auto has_value = [&](const Rows& rows) {
          for (std::size_t at = i; at < rows.values[part].size(); at += widths_[part]) {
            if (!std::isnan(rows.values[part][at])) return true;
          }
          return false;
        };
        if (std::any_of(episodes_.begin(), episodes_.end(), has_value)) continue;
        fail("{}: column \"{}\" has no value in any row", table_.name(),
             wanted(false)[column].name);
      }
    }
  }

  void check_units(Names& earlier) const {
    for (const int i : angle_indices(columns_)) check_radians(table_.name(), table_.heading(i));
    earlier.resize(time_at_);
    for (int i = 0; i < time_at_; ++i) {
      const std::string_view unit = stated_unit(table_.heading(i));
      if (earlier[i].empty()) earlier[i] = unit;
      if (unit.empty() || unit == earlier[i]) continue;
      fail("{}: column \"{}\" is in \"{}\", but an earlier file has it in \"{}\"", table_.name(),
           table_.heading(i).name, excerpt(unit), excerpt(earlier[i]));
    }
  }

  Logs& logs_;
  const Columns& columns_;
  int widths_[4];
  int time_at_;
  int label_at_;
  Table table_;
  Clock clock_;
  std::vector<Rows> episodes_;
  std::map<std::string, int> known_;
  std::string label_;
  int current_ = 0;
};

Logs read_files(const std::vector<std::filesystem::path>& files, const Columns& columns,
                bool needs_episode) {
  check_columns(columns);
  if (files.empty()) fail("no log files are given");
  counts_per_second(columns.time_unit, {}, 0);  // Refuses an unknown unit.
  Logs logs{columns};
  Names units;
  for (const std::filesystem::path& file : files) LogFile(file, needs_episode, logs).read(units);
  return logs;
}

}  // namespace

Logs read_logs(const std::vector<std::filesystem::path>& files, const Columns& columns) {
  return read_files(files, columns, true);
}

Logs read_logs_for(const Model& model, const std::vector<std::filesystem::path>& files) {
  Columns columns = model.columns();
  columns.reference.clear();
  return read_files(files, columns, false);
}

}  // namespace keedmd
