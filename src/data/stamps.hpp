// Mending the time stamps of logged episodes.
#pragma once

#include <vector>

#include "data/track.hpp"
#include "keedmd/logs.hpp"

namespace keedmd::detail {

/// In usual intervals: a longer one is a pause between two runs, and no dropout.
inline constexpr double kJump = 50;

struct StampRepairs {
  int intervals = 0;   ///< All those between two rows.
  int restarts = 0;    ///< Times that went back.
  int jumps = 0;       ///< Times that leapt ahead by far more than a dropout.
  int duplicates = 0;  ///< Rows that were logged twice.
  int events = 0;      ///< Rows that shared their stamp with the values just after an event.
  int reordered = 0;   ///< Rows that were logged a little out of order.
  int repeats = 0;     ///< Stamps that rounding made equal to the one before.
  int coarse = 0;      ///< Episodes whose steady rate was read through a coarse clock.
};

/// The median of the intervals over which the time advances. Zero if it never does.
double usual_interval(const Vector& time);

/// For stamps that never go back: resolves those that repeat, and restores those that were rounded.
void make_ascending(Track& track, double usual, StampRepairs& repairs);

/// Cuts the track wherever its time restarts or jumps, and makes each part's stamps ascend.
std::vector<Track> mend_stamps(Track track, StampRepairs& repairs);

/// Adds a note for each kind of repair. Throws `Error` if they were so many that `column` of
/// `source` cannot be its time.
void report_repairs(const StampRepairs& repairs, const std::string& source,
                    const std::string& column, Names& notes);

}  // namespace keedmd::detail
