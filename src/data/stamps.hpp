// Mending the time stamps of logged episodes.
#pragma once

#include <vector>

#include "keedmd/logs.hpp"

namespace keedmd::detail {

struct StampRepairs {
  int restarts = 0;    ///< Times that went back.
  int jumps = 0;       ///< Times that leapt ahead by far more than a dropout.
  int duplicates = 0;  ///< Rows that were logged twice.
  int repeats = 0;     ///< Stamps that rounding made equal to the one before.
};

/// Cuts the episode wherever its time restarts or jumps, and makes each part's stamps ascend.
std::vector<Episode> mend_stamps(Episode episode, StampRepairs& repairs);

}  // namespace keedmd::detail
