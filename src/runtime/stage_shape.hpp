// The sizes of a problem on the stagewise path.
#pragma once

#include "target.hpp"

namespace keedmd::runtime {

/// Node k = 0 … horizon has a point w_k = [z_k, u_k], and z_{k+1} = tangent_k · w_k + gap_k. Its
/// state ξ_k is z_k, followed by u_{k−1} if it `remembers`. The last node has no input.
struct StageShape {
  int horizon = 0;
  int states = 0;
  int inputs = 0;
  bool remembers = false;
  bool varying = false;  ///< Whether each stage has a tangent of its own.
  /// Null, or the rows in which a tangent's columns can differ from zero. Those of column j lie
  /// from pattern[j] to pattern[j + 1].
  const int* pattern = nullptr;

  [[nodiscard]] constexpr int width() const { return states + inputs; }
  [[nodiscard]] constexpr int size() const { return remembers ? width() : states; }
  /// How far apart points, and the rows of every matrix, lie.
  [[nodiscard]] constexpr int stride() const { return whole_vectors(width()); }
  /// How far a loop on whole vectors must go, to cover a point or a state.
  [[nodiscard]] constexpr int width_cover() const { return width(); }
  [[nodiscard]] constexpr int size_cover() const { return size(); }
};

/// The shape of a small plant. On those the loops' own overhead is most of the work, unless the
/// compiler knows how long they are.
template <int Stride>
struct FixedStride : StageShape {
  [[nodiscard]] static constexpr int stride() { return Stride; }
  [[nodiscard]] static constexpr int width_cover() { return Stride; }
  [[nodiscard]] static constexpr int size_cover() { return Stride; }
};

struct OneInput : FixedStride<kMaxLanes> {
  static constexpr int inputs = 1;
};

/// Calls `body` with the most special form of a shape that is worth its code.
template <int Lanes, class Body>
void specialized(const StageShape& shape, const Body& body) {
  if constexpr (Lanes >= 4) {
    if (shape.stride() == kMaxLanes && shape.inputs == 1) return body(OneInput{{shape}});
    if (shape.stride() == kMaxLanes) return body(FixedStride<kMaxLanes>{shape});
  }
  if constexpr (Lanes == kMaxLanes) {
    if (shape.stride() == 2 * Lanes) return body(FixedStride<2 * Lanes>{shape});
  }
  body(shape);
}

}  // namespace keedmd::runtime
