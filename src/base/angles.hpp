// Angles, in radians.
#pragma once

#include <cmath>
#include <numbers>

namespace keedmd::detail {

inline constexpr double kTurn = 2 * std::numbers::pi;

/// The same direction, from −π to π.
inline double wrapped(double angle) { return std::remainder(angle, kTurn); }

/// The same direction, on the turn that is nearest to `near`.
inline double on_turn_of(double angle, double near) { return near + wrapped(angle - near); }

}  // namespace keedmd::detail
