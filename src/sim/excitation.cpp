#include "sim/excitation.hpp"

#include <algorithm>

#include "base/check.hpp"

namespace keedmd::detail {
namespace {

constexpr int kLongestDither = 4;  // Steps. Slower dither would be cancelled by the feedback.

void draw_start(const Box& box, Random& random, std::span<double> start) {
  for (int i = 0; i < count(start); ++i) start[i] = random.uniform(box.lower[i], box.upper[i]);
}

}  // namespace

Matrix HeldLevels::draw(int steps, Random& random) const {
  Matrix signal(steps, count(levels.lower));
  for (int i = 0; i < signal.cols(); ++i) {
    for (int k = 0; k < steps;) {
      const double level = random.uniform(levels.lower[i], levels.upper[i]);
      const int end = std::min(steps, k + shortest + random.below(longest - shortest + 1));
      while (k < end) signal(k++, i) = level;
    }
  }
  return signal;
}

Matrix staircase(const Matrix& rows, int each) {
  Matrix result(rows.rows() * each, rows.cols());
  for (int k = 0; k < result.rows(); ++k) set_block(result, k, 0, row_range(rows, k / each, 1));
  return result;
}

Explorer open_loop_explorer(Box starts, HeldLevels inputs, int steps) {
  return [starts = std::move(starts), inputs = std::move(inputs), steps](
             std::uint64_t seed, std::span<double> start) -> Law {
    Random random(seed);
    draw_start(starts, random, start);
    return [signal = inputs.draw(steps + 1, random)](int k, Values /*x*/, std::span<double> u) {
      std::copy_n(signal.rows_from(k).data(), u.size(), u.data());
    };
  };
}

Explorer feedback_explorer(Box starts, HeldLevels targets,
                           std::function<Vector(Values x, Values target)> law, const Vector& dither,
                           Box bounds, int steps) {
  HeldLevels noise{{dither, dither}, 1, kLongestDither};
  for (double& least : noise.levels.lower) least = -least;
  return [starts = std::move(starts), targets = std::move(targets), law = std::move(law), noise,
          bounds = std::move(bounds), steps](std::uint64_t seed, std::span<double> start) -> Law {
    Random random(seed);
    draw_start(starts, random, start);
    const Matrix target = targets.draw(steps + 1, random);
    const Matrix added = noise.draw(steps + 1, random);
    return [=](int k, Values x, std::span<double> u) {
      const Vector wanted = law(x, target.rows_from(k));
      for (int i = 0; i < count(u); ++i)
        u[i] = std::clamp(wanted[i] + added.rows_from(k)[i], bounds.lower[i], bounds.upper[i]);
    };
  };
}

}  // namespace keedmd::detail
