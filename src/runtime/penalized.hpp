// What the stagewise solver knows of its problem.
#pragma once

namespace keedmd::runtime {

/// The solver's problem is a convex quadratic cost, and rows v that are linear in its variables:
///
///   min cost + Σ_i stiffness_i s_i² / 2   s.t.   lower ≤ v − s ≤ upper,   s_i = 0 for a hard row.
///
/// It sees the cost through a `System`, whose variables are steps from a centre:
///
///   bool respond(weights, pulls, clip, values)
///       Minimises cost + Σ weights_i v_i² / 2 + pulls_i v_i, and writes the rows. With `clip` it
///       may hold a row of no weight within its bounds, and then writes where that would have gone.
///       False if that fails.
///   void recentre()          Moves the centre to that minimum.
///   bool gauge(multipliers)  Brings `stiffness` up to date for the rows whose multiplier is not
///                            zero, or for all if given null. False if that fails.
///   Rows<T> rows()
template <class T>
struct Rows {
  /// Stands for a bound that there is not. A finite number survives -ffast-math.
  static constexpr T kNone = T(1e30);

  int count = 0;
  const T* lower = nullptr;
  const T* upper = nullptr;
  const T* stiffness = nullptr;  ///< Of a hard row: as large a penalty as the precision allows.
  const T* hard = nullptr;       ///< One or zero.
  const T* variance = nullptr;   ///< Roughly how far a unit pull moves the row.
  const T* unit = nullptr;       ///< One over the span of the row's ordinary values.
  /// By how much the penalties magnify the rounding of a step.
  T magnification = 0;
  bool simple = false;  ///< Whether each row is one variable, so that no two can contradict.
};

}  // namespace keedmd::runtime
