// Finding the wanted signals among the tables that sources returned, and taking them out in
// seconds.
#pragma once

#include <string>
#include <vector>

#include "data/track.hpp"
#include "logs/source.hpp"

namespace keedmd::detail {

/// A table that holds some of the wanted signals.
struct ChosenTable {
  Reading* reading;
  Table* table;
  std::vector<int> slots{};    ///< Which of the request's signals, ascending.
  std::vector<int> columns{};  ///< Where each of those is in the table.
  double per_second = 1;       ///< Of its clock, once that is settled.
  double start = 0;            ///< Its clock's origin, in seconds after the earliest one's.
};

/// In the order of their first signals. Throws `Error` if a name could mean two columns of a
/// source.
std::vector<ChosenTable> choose_tables(std::vector<Reading>& readings, const Names& signals);

[[nodiscard]] bool holds_signal(const std::vector<ChosenTable>& chosen, int slot);

/// Throws `Error`: no source has this column. It says why, or what is nearest.
[[noreturn]] void refuse_column(std::span<const Reading> readings, const std::string& name);

/// The unit of a table's clock; `asked` is the one that the user gave, if any.
TimeUnit clock_unit(const Reading& reading, const Table& table, const std::string& asked);

/// Settles `per_second` and `start`, and returns what had to be assumed.
struct ClockRemarks {
  Names notes;
  Names warnings;
};
ClockRemarks settle_clocks(std::vector<ChosenTable>& chosen, const std::string& time_unit);

/// Empties one episode of the table into a track. The first `measured` slots are states.
Track take_track(const ChosenTable& chosen, Rows& rows, int measured);

}  // namespace keedmd::detail
