// Logged runs of a machine.
#pragma once

#include <cstdint>
#include <filesystem>
#include <map>
#include <string>
#include <vector>

#include "keedmd/matrix.hpp"

namespace keedmd {

using Names = std::vector<std::string>;

/// What the columns of a log mean. Give `state`, or `position` with or without `velocity`.
struct Columns {
  Names state{};      ///< A general system.
  Names position{};   ///< A mechanical one. Alone, velocities are derived from past samples.
  Names velocity{};   ///< The positions' rates, in the same order.
  Names input{};      ///< Each is held until the next sample. There may be none.
  Names reference{};  ///< What a feedback law was tracking: one for each measured column.
  Names angle{};      ///< Measured columns that are angles in radians, and may wrap.
  std::string time{};
  std::string time_unit{};  ///< s, ms, us, ns, min, h or d. Seconds, unless the log says otherwise.
  std::string episode{};    ///< Labels the episodes. With a time, they may be interleaved.
  Names disturbance{};  ///< Measured signals that act on the plant, and that no controller sets.

  /// `state`, or `position` then `velocity`: the order of every measurement.
  [[nodiscard]] Names measured() const;
};

/// One run. Row k of `inputs` acts from sample k to sample k + 1. NaN marks a missing value.
/// A signal that was logged at its own rate is NaN in the rows between its samples.
struct Episode {
  Vector time{};        ///< Seconds, ascending. Empty if the samples are one model period apart.
  Matrix states{};      ///< samples × measured columns
  Matrix inputs{};      ///< samples × inputs
  Matrix references{};  ///< samples × measured columns, or empty
  std::string label{};
  Matrix disturbances{};  ///< samples × disturbances; they act as inputs do.
};

struct Logs {
  Columns columns{};
  std::vector<Episode> episodes{};
  Names notes{};     ///< What reading had to assume, or leave out.
  Names warnings{};  ///< Where that may be wrong. A fit or a prediction passes them on.
};

struct ReadOptions {
  /// The files hold different signals of the same run, and are joined by time.
  bool join = false;
  /// For a column that the logs call something else: its name, and theirs for it. `Logs` keeps the
  /// first.
  std::map<std::string, std::string> rename{};
};

/// Reads files of any form in docs/logs.md. Unless they are joined, each starts a new episode.
/// Throws `Error`, naming the file, line and column, if one is broken or ambiguous.
Logs read_logs(const std::vector<std::filesystem::path>& files, const Columns& columns,
               const ReadOptions& options = {});

struct ColumnSummary {
  std::string name{};
  std::string unit{};        ///< Empty if the log states none.
  std::int64_t samples = 0;  ///< How many numbers it holds.
  double rate = 0;  ///< In hertz, at its start. This and its range are NaN if they are not known.
  double least = 0;
  double most = 0;
};

struct ColumnList {
  std::vector<ColumnSummary> columns{};
  /// The column that gave the rates. Empty if the log has stamps of its own, or none.
  std::string time{};
  Names notes{};
  Names warnings{};
};

/// What a log offers. With no `time`, a column with a name such as t or timestamp gives the rates.
ColumnList list_columns(const std::filesystem::path& log, const std::string& time = {},
                        const std::string& time_unit = {});

/// Writes one CSV file that `read_logs` reads back exactly. The file is whole or absent.
void write_logs(const Logs& logs, const std::filesystem::path& file);

}  // namespace keedmd
