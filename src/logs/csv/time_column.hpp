// Reads the column of times in a table of text.
#pragma once

#include <optional>

#include "logs/csv/cursor.hpp"
#include "logs/source.hpp"

namespace keedmd::detail {

class TimeColumn {
 public:
  TimeColumn(CsvCursor& cursor, int column) : cursor_(cursor), column_(column) {}

  /// That of the cursor's row.
  Stamp read();
  /// Once the rows are read: says on the clock what the stamps' spelling showed of their unit.
  void describe(Clock& clock) const;

 private:
  void check_spelling(bool spelled);

  CsvCursor& cursor_;
  int column_;
  std::optional<bool> spelled_;  // Or else a plain number.
  bool unclear_ = true;          // Whether every stamp is like 10:14.
  Rollover rollover_;
};

}  // namespace keedmd::detail
