// Mending the time stamps of logged episodes.
#pragma once

#include <vector>

#include "keedmd/logs.hpp"

namespace keedmd::detail {

struct StampRepairs {
  int intervals = 0;   ///< All those between two rows.
  int restarts = 0;    ///< Times that went back.
  int jumps = 0;       ///< Times that leapt ahead by far more than a dropout.
  int duplicates = 0;  ///< Rows that were logged twice.
  int repeats = 0;     ///< Stamps that rounding made equal to the one before.
  int coarse = 0;      ///< Episodes whose steady rate was read through a coarse clock.
};

/// Cuts the episode wherever its time restarts or jumps, and makes each part's stamps ascend.
/// `origin` is what was subtracted from the stamps as they were stored, in seconds.
std::vector<Episode> mend_stamps(Episode episode, StampRepairs& repairs, double origin = 0);

/// Adds a note for each kind of repair. Throws `Error` if they were so many that `column` of
/// `source` cannot be its time.
void report_repairs(const StampRepairs& repairs, const std::string& source,
                    const std::string& column, Names& notes);

}  // namespace keedmd::detail
