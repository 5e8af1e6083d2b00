// Logged runs of a machine.
#pragma once

#include <filesystem>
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
  std::string time_unit{};  ///< s, ms, us, ns, min or h. Seconds, unless the log says otherwise.
  std::string episode{};    ///< Labels the episodes. With a time, they may be interleaved.
  Names disturbance{};  ///< Measured signals that act on the plant, and that no controller sets.

  /// `state`, or `position` then `velocity`: the order of every measurement.
  [[nodiscard]] Names measured() const;
};

/// One run. Row k of `inputs` acts from sample k to sample k + 1. NaN marks a missing value.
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
  Names notes{};  ///< What reading had to assume, or leave out.
};

/// Reads delimited text, as docs/logs.md describes. Each file starts a new episode.
/// Throws `Error`, naming the file, line and column, if one is broken or ambiguous.
Logs read_logs(const std::vector<std::filesystem::path>& files, const Columns& columns);

/// Writes one CSV file that `read_logs` reads back exactly. The file is whole or absent.
void write_logs(const Logs& logs, const std::filesystem::path& file);

}  // namespace keedmd
