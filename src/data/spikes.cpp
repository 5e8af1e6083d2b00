#include "data/spikes.hpp"

#include <algorithm>
#include <cmath>

#include "linalg/algebra.hpp"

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

// A fast state answers a pulse in its input with what looks like a spike.
std::vector<bool> after_jumps(const Matrix& inputs) {
  std::vector<bool> driven(inputs.rows() + 3);
  for (int i = 0; i < inputs.cols(); ++i) {
    const double limit = threshold(inputs, i);
    for (int k = 2; k + 2 < inputs.rows(); ++k) {
      if (std::abs(departure(inputs, k, i)) > limit) std::fill_n(driven.begin() + k, 4, true);
    }
  }
  return driven;
}

}  // namespace

int remove_spikes(Matrix& samples, const Matrix& inputs) {
  if (samples.rows() < 20) return 0;
  const std::vector<bool> driven = after_jumps(inputs);
  int removed = 0;
  for (int i = 0; i < samples.cols(); ++i) {
    const double limit = threshold(samples, i);
    for (int k = 3; k + 3 < samples.rows(); ++k) {
      const double size = departure(samples, k, i);
      if (!(std::abs(size) > limit) || driven[k]) continue;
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
