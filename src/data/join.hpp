// Joining signals by time.
#pragma once

#include <vector>

#include "data/stamps.hpp"
#include "data/track.hpp"

namespace keedmd::detail {

/// Makes episodes of tracks that were logged side by side, each signal in one of them. An episode
/// has a row for every stamp of any signal, and NaN where a signal has no value then. Its stamps
/// ascend. Throws `Error` if the tracks do not overlap in time, or restart differently.
std::vector<Track> join_tracks(std::vector<Track> tracks, StampRepairs& repairs);

}  // namespace keedmd::detail
