// Experiments for plants that have no nominal law to log under.
#pragma once

#include <functional>

#include "base/random.hpp"
#include "keedmd/systems.hpp"
#include "linalg/algebra.hpp"

namespace keedmd::detail {

struct Box {
  Vector lower;
  Vector upper;
};

/// A signal of random levels within a box, each held for `shortest` to `longest` steps: an
/// amplitude-modulated pseudo-random sequence. Its columns switch independently.
struct HeldLevels {
  Box levels;
  int shortest = 1;
  int longest = 1;

  [[nodiscard]] Matrix draw(int steps, Random& random) const;
};

/// Each row, repeated `each` times.
Matrix staircase(const Matrix& rows, int each);

/// Runs of `steps` from random starts, under random inputs.
Explorer open_loop_explorer(Box starts, HeldLevels inputs, int steps);

/// Runs under a rough feedback law that follows random targets. Dither of up to `dither` is added
/// to its inputs, which are then clipped to `bounds`.
Explorer feedback_explorer(Box starts, HeldLevels targets,
                           std::function<Vector(Values x, Values target)> law, const Vector& dither,
                           Box bounds, int steps);

}  // namespace keedmd::detail
