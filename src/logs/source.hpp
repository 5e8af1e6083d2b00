// What every form of log provides: named columns, in tables whose columns share their rows.
//
// A source is asked for columns by name, and returns those that it has. It neither knows their
// roles nor mends anything; that is the work of `Assembly`.
#pragma once

#include <cstdint>
#include <deque>
#include <map>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "keedmd/logs.hpp"
#include "logs/times.hpp"
#include "logs/units.hpp"

namespace keedmd::detail {

// Far above real use. They bound the work and the memory that a hostile file can ask for.
inline constexpr int kMaxColumns = 100000;
inline constexpr int kMaxNesting = 16;
inline constexpr std::size_t kMaxNameBytes = 256;

/// Throws `Error` beyond `kMaxColumns`.
void check_column_count(std::int64_t columns);

struct Request {
  Names signals{};
  std::string time{};
  std::string episode{};
  /// Asks for every column, with its range, but only the first of its rows.
  bool survey = false;
  /// For a reference: how many of the first signals may have no missing value. A table of text
  /// refuses one itself, since it can name the line.
  int whole = 0;

  /// Whether a column of this name is, or could be, one of the signals.
  [[nodiscard]] bool wants(std::string_view name) const;
  [[nodiscard]] bool names_time(std::string_view name) const;
  /// Whether every signal is given as the number of a column.
  [[nodiscard]] bool is_by_number() const;
};

struct Column {
  std::string name;   ///< What it is found by: its heading's, or the one that it was asked for by.
  Heading heading{};  ///< What the log calls it.
  /// In a survey alone:
  std::int64_t samples = 0;
  double least = 0;
  double most = 0;
};

/// Where a table's stamps come from.
struct Clock {
  Heading heading{};
  double per_second = 0;   ///< Counts in a second. Zero if the form of the stamps leaves that open.
  bool requested = false;  ///< Whether it is the time that was asked for, and not the log's own.
  bool needs_unit = false;  ///< For stamps such as 10:14, which end in minutes or in seconds.
  Stamp origin{};
};

/// The rows of one episode.
struct Rows {
  std::string label{};
  int count = 0;
  Vector time{};    ///< In counts of the clock since its origin.
  Vector values{};  ///< Row by row. NaN where there is none.
};

/// Columns that share their rows: a file of text, a topic, a channel, or arrays of one length.
class Table {
 public:
  explicit Table(bool survey = false) : survey_(survey) {}

  void add_column(Heading heading) { columns.push_back({heading.name, std::move(heading)}); }

  /// Later rows belong to this episode. A blank label carries the last one on. With a clock to
  /// order them, episodes may be interleaved.
  void set_label(std::string_view label);
  /// The next row starts an episode, whatever its label.
  void start_episode() { known_.clear(); }
  /// `stamp` matters only if the table has a clock.
  void add_row(std::span<const double> values, const Stamp& stamp = {});

  [[nodiscard]] std::int64_t rows() const { return rows_; }

  std::vector<Column> columns;
  std::optional<Clock> clock;
  bool labelled = false;  ///< Whether it has the column of labels that was asked for.
  std::vector<Rows> episodes;

 private:
  bool survey_;
  bool has_origin_ = false;
  std::int64_t rows_ = 0;
  std::map<std::string, int> known_;
  std::string label_;
  int current_ = 0;
};

/// A source's answer to a request.
struct Reading {
  std::string name{};  ///< Of the source, for messages.
  std::deque<Table> tables{};
  Names offered{};  ///< The names of all its columns, wanted or not.
  bool headerless = false;
  /// Variables or topics that it holds in a form which cannot be read, each with what to do.
  std::map<std::string, std::string> unreadable{};
  Names notes{};
  Names warnings{};

  void offer(std::string_view column);
  /// Throws `Error` beyond `kMaxColumns` tables.
  Table& add_table(const Request& request);
  /// These put the source's name before the sentence.
  void note(std::string_view sentence);
  void warn(std::string_view sentence);
};

}  // namespace keedmd::detail
