// The Kalman filters, against the recursion of the textbooks.
#include "runtime/kalman.hpp"

#include <cmath>

#include "base/memory.hpp"
#include "linalg/decompose.hpp"
#include "linalg/kalman.hpp"
#include "support.hpp"

namespace keedmd::testing {
namespace {

// One step, in Joseph's form. The sensors read the head of the state.
SteadyKalman textbook_step(const Matrix& covariance, const Matrix& A, const Matrix& process,
                           const Vector& sensor) {
  const Matrix identity = Matrix::identity(A.rows());
  const Matrix C = row_range(identity, 0, count(sensor));
  const Matrix R = Matrix::diagonal(sensor);
  const Matrix prior = A * covariance * transpose(A) + process;
  const Matrix innovation = C * prior * transpose(C) + R;
  const Matrix gain = transpose(solve(innovation, C * prior));
  const Matrix kept = identity - gain * C;
  return {gain, kept * prior * transpose(kept) + gain * R * transpose(gain), innovation, A * kept};
}

Matrix random_covariance(int size, Random& random) {
  const Matrix root = random_matrix(size, size, random);
  return times_transposed(root, root);
}

TEST(Kalman, TheSteadyFilterIsTheLimitOfTheRiccatiRecursion) {
  Random random(1);
  for (const double radius : {0.8, 1.0, 1.5}) {
    for (const Vector& sensor : {Vector{0.5, 2}, Vector{1e-14, 2}, Vector{1e-14, 1e-14}}) {
      SCOPED_TRACE(fmt::format("radius {}, sensors {} and {}", radius, sensor[0], sensor[1]));
      Matrix A = random_matrix(5, 5, random);
      A = (radius / spectral_radius(A)) * A;
      const Matrix process = random_covariance(5, random);
      SteadyKalman limit{{}, process, {}, {}};
      for (int k = 0; k < 500; ++k) limit = textbook_step(limit.covariance, A, process, sensor);
      const SteadyKalman found = steady_kalman(A, process, sensor).value_or(SteadyKalman{});
      EXPECT_TRUE(near(found.gain, limit.gain, 1e-7));
      EXPECT_TRUE(near(found.covariance, limit.covariance, 1e-7 * max_abs(limit.covariance)));
      EXPECT_TRUE(near(found.innovation, limit.innovation, 1e-7 * max_abs(limit.innovation)));
      EXPECT_TRUE(near(found.decay, limit.decay, 1e-7));
      EXPECT_LT(spectral_radius(found.decay), 1);
    }
  }
}

TEST(Kalman, ThereIsNoSteadyFilterForAnUnstableModeThatNoSensorSees) {
  EXPECT_FALSE(steady_kalman(Matrix::diagonal({0.5, 2}), Matrix::identity(2), Vector{1}));
}

TEST(Kalman, TheRuntimeFollowsTheTextbookAsTheTangentChanges) {
  constexpr int kStates = 4;
  Random random(2);
  for (const int lasting : {0, 2}) {
    for (const Vector& sensor : {Vector{0.5, 2}, Vector{1e-14, 2}}) {
      const int size = kStates + lasting;
      const Matrix directions = random_matrix(kStates, lasting, random);
      const Matrix process = random_covariance(size, random);
      const Matrix first = random_covariance(size, random);
      const runtime::Filter<double> filter{.lasting = lasting,
                                           .directions = directions.data(),
                                           .process = process.data(),
                                           .sensor = sensor.data(),
                                           .first = first.data()};
      const auto lay_out = [&](runtime::Arena<double>& arena) {
        return runtime::Covariance<double>(filter, kStates, count(sensor), arena);
      };
      Memory memory(lay_out);
      runtime::Covariance<double> covariance = lay_out(memory.arena());
      covariance.start();
      Matrix expected = first;
      for (int k = 0; k < 50; ++k) {
        const Matrix jacobian =
            0.5 * random_matrix(kStates, kStates + 1, random);  // With an input.
        Matrix A = Matrix::identity(size);
        set_block(A, 0, 0, side_by_side(column_range(jacobian, 0, kStates), directions));
        covariance.predict(jacobian.data(), jacobian.cols());
        if (k % 7 == 3) {  // A measurement is missed.
          expected = A * expected * transpose(A) + process;
          continue;
        }
        const SteadyKalman step = textbook_step(expected, A, process, sensor);
        expected = step.covariance;
        const Vector innovation{random.normal(), random.normal()};
        ASSERT_TRUE(near(Values(covariance.correct(innovation.data()), size),
                         times(step.gain, innovation), 1e-8))
            << "step " << k << " with " << lasting << " loads";
      }
    }
  }
}

}  // namespace
}  // namespace keedmd::testing
