// Recognising a steady clock behind stamps that were rounded or delayed. Each function replaces the
// stamps by the clock's and returns true, or leaves them as they are.
#pragma once

#include "data/track.hpp"

namespace keedmd::detail {

/// For rows that are all one period apart, whose stamps may each be off by up to `resolution`.
bool make_steady(Vector& time, double resolution);

/// For ascending stamps that were read from a coarse clock, or stored with too few digits. `usual`
/// is their median interval.
bool restore_rounded(Track& track, double usual);

/// For the times at which lines reached a computer, after a delay that varies but does not grow.
bool remove_delivery_jitter(Vector& time);

}  // namespace keedmd::detail
