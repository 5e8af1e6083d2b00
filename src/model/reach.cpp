#include "model/reach.hpp"

#include <algorithm>

namespace keedmd::detail {

std::vector<int> find_reach(const runtime::NonlinearMap<double>& map) {
  std::vector<int> reach(map.states + 1);
  for (int row = 0; row < map.states; ++row) {
    reach[row] = static_cast<int>(reach.size());
    std::vector<char> used(map.pool_size());
    for (int t = map.row_starts[row]; t < map.row_starts[row + 1]; ++t) used[map.entries[t]] = 1;
    for (int p = map.products - 1; p >= 0; --p) {
      if (used[map.products_at() + p] != 0)
        used[map.factors[2 * p]] = used[map.factors[2 * p + 1]] = 1;
    }
    // Units and borrowed features take every argument, and the derivative visits every angle.
    const auto others = used.begin() + map.borrowed_at();
    const auto products = used.begin() + map.products_at();
    if (std::find(others, products, 1) != products) std::fill(used.begin(), products, 1);
    std::fill(used.begin() + map.angles_at(), others, 1);
    for (int a = 0; a < map.angles; ++a) used[1 + map.angle_states[a]] = 1;
    for (int i = 0; i < map.variables(); ++i) {
      if (used[1 + i] != 0 || used[map.scaled_at() + i] != 0)
        used[1 + i] = used[map.scaled_at() + i] = 1;
    }
    used[0] = 1;
    for (int entry = 0; entry < map.pool_size(); ++entry) {
      if (used[entry] != 0) reach.push_back(entry);
    }
  }
  reach[map.states] = static_cast<int>(reach.size());
  return reach;
}

}  // namespace keedmd::detail
