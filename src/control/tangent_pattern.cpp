#include "control/tangent_pattern.hpp"

#include <algorithm>

#include "base/check.hpp"

namespace keedmd::detail {
namespace {

// A sparse product loads a vector for each multiplication, and needs a transposition.
constexpr double kMostDensity = 0.35;

bool can_depend(const runtime::Design<double>& d, int row, int column) {
  if (d.is_linear()) return d.dynamics.matrix[row * d.dynamics.columns() + column] != 0;
  if (!d.has_map() || (d.adapt && row < d.problem.states && column < d.problem.states)) return true;
  const int* const reach = d.map.reach;
  return std::binary_search(reach + reach[row], reach + reach[row + 1], 1 + column);
}

}  // namespace

std::vector<int> tangent_pattern(const runtime::Design<double>& design) {
  const runtime::StageShape shape = design.stages();
  if (shape.stride() <= 2 * runtime::kMaxLanes) return {};  // Too small to gain.
  std::vector<int> pattern(shape.width() + 1);
  for (int column = 0; column < shape.width(); ++column) {
    pattern[column] = count(pattern);
    for (int row = 0; row < shape.states; ++row) {
      if (can_depend(design, row, column)) pattern.push_back(row);
    }
  }
  pattern[shape.width()] = count(pattern);
  const int entries = count(pattern) - pattern[0];
  return entries <= kMostDensity * shape.states * shape.width() ? pattern : std::vector<int>();
}

}  // namespace keedmd::detail
