#include "data/spikes.hpp"

#include <algorithm>
#include <cmath>

#include "math/algebra.hpp"

namespace keedmd::detail {
namespace {

// How far a sample lies from the cubic through its four neighbours.
double departure(const Matrix& x, int k, int i) {
  return x(k, i) - (4 * (x(k - 1, i) + x(k + 1, i)) - x(k - 2, i) - x(k + 2, i)) / 6;
}

// Ordinary roughness. The floor is for signals that are smooth, or mostly constant.
double threshold(const Matrix& x, int i) {
  Vector sizes;
  double least = x(0, i);
  double most = least;
  for (int k = 2; k + 2 < x.rows(); k += 1 + x.rows() / 20000) {
    sizes.push_back(std::abs(departure(x, k, i)));
    least = std::min(least, x(k, i));
    most = std::max(most, x(k, i));
  }
  return std::max(8 * quantile(std::move(sizes), 0.8), 0.005 * (most - least));
}

}  // namespace

int remove_spikes(Matrix& samples) {
  if (samples.rows() < 20) return 0;
  int removed = 0;
  for (int i = 0; i < samples.cols(); ++i) {
    const double limit = threshold(samples, i);
    for (int k = 3; k + 3 < samples.rows(); ++k) {
      const double size = departure(samples, k, i);
      if (!(std::abs(size) > limit)) continue;
      // Mending a spike also mends its neighbours' departures. At a kink, a sixth would be left.
      const double left = std::max(std::abs(departure(samples, k - 1, i) + size * 2 / 3),
                                   std::abs(departure(samples, k + 1, i) + size * 2 / 3));
      if (left < 0.125 * std::abs(size)) {
        samples(k, i) -= size;
        ++removed;
      }
    }
  }
  return removed;
}

}  // namespace keedmd::detail
