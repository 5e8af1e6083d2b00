// Signals that share their stamps: the pieces from which an episode is made.
#pragma once

#include <vector>

#include "keedmd/matrix.hpp"

namespace keedmd::detail {

struct Track {
  Vector time{};             ///< Seconds, as logged. Empty if there are no stamps.
  Matrix values{};           ///< samples × signals
  std::vector<int> slots{};  ///< Each signal's place among all of its episode's; ascending.
  int measured = 0;          ///< How many of the first signals are states.
  /// How the stamps were stored: time t as origin + t · per_second.
  double origin = 0;
  double per_second = 1;
};

Track rows_of(const Track& track, const std::vector<int>& rows);

/// The rows in the order of their stamps, which must be finite. Equal ones keep their order.
std::vector<int> time_order(const Vector& time);
/// The pieces that start at row 0 and at each of `cuts`.
std::vector<Track> cut_at(Track track, const std::vector<int>& cuts);

}  // namespace keedmd::detail
