#include <atomic>
#include <cmath>
#include <numbers>
#include <stdexcept>
#include <thread>

#include "base/cancellation.hpp"
#include "base/parallel.hpp"
#include "linalg/decompose.hpp"
#include "linalg/gemm.hpp"
#include "linalg/lbfgs.hpp"
#include "linalg/linear_systems.hpp"
#include "runtime/dense.hpp"
#include "support.hpp"

namespace keedmd::testing {
namespace {

Matrix product_by_definition(const Matrix& a, const Matrix& b) {
  Matrix c(a.rows(), b.cols());
  for (int i = 0; i < a.rows(); ++i) {
    for (int j = 0; j < b.cols(); ++j) {
      for (int k = 0; k < a.cols(); ++k) c(i, j) += a(i, k) * b(k, j);
    }
  }
  return c;
}

TEST(Products, MatchTheDefinitionForRaggedShapes) {
  Random random(1);
  for (int trial = 0; trial < 60; ++trial) {
    const Matrix a = random_matrix(random.below(20), random.below(210), random);
    const Matrix b = random_matrix(a.cols(), random.below(80), random);
    const Matrix expected = product_by_definition(a, b);
    EXPECT_TRUE(near(a * b, expected, 1e-11));
    EXPECT_TRUE(near(transposed_times(transpose(a), b), expected, 1e-11));
    EXPECT_TRUE(near(times_transposed(a, transpose(b)), expected, 1e-11));
    Matrix gram = Matrix::identity(b.cols());
    add_gram(b, gram);
    EXPECT_TRUE(
        near(gram, product_by_definition(transpose(b), b) + Matrix::identity(b.cols()), 1e-10));

    const std::vector<float> left(a.values().begin(), a.values().end());
    const std::vector<float> right(b.values().begin(), b.values().end());
    std::vector<float> single(expected.size());
    gemm<float>(a.rows(), b.cols(), a.cols(), {left.data(), a.cols()}, {right.data(), b.cols()},
                single.data(), b.cols());
    EXPECT_TRUE(near(Vector(single.begin(), single.end()), expected.values(), 1e-3));
  }
}

TEST(Activation, IsTanh) {
  for (int i = -3000; i <= 3000; ++i) {
    EXPECT_NEAR(runtime::activation(i / 100.0), std::tanh(i / 100.0), 1e-12);
    EXPECT_NEAR(runtime::activation(static_cast<float>(i) / 100), std::tanh(i / 100.0), 5e-7);
  }
}

TEST(Discretize, IsExactForAnOscillatorAndADoubleIntegrator) {
  const double w = 7;
  const double t = 0.9;
  const double c = std::cos(w * t);
  const double s = std::sin(w * t);
  EXPECT_TRUE(near(discretize({{0, 1, 0}, {-w * w, 0, 1}}, t),
                   {{c, s / w, (1 - c) / (w * w)}, {-w * s, c, s / w}}, 1e-13));
  EXPECT_TRUE(near(discretize({{0, 1, 0}, {0, 0, 1}}, t), {{1, t, t * t / 2}, {0, 1, t}}, 1e-15));
}

TEST(Discretize, DoesNotDependOnUnits) {
  const Matrix discrete = discretize({{-0.01, 1e9}}, 1);
  EXPECT_NEAR(discrete(0, 0), std::exp(-0.01), 1e-15);
  EXPECT_NEAR(discrete(0, 1) / 1e11, -std::expm1(-0.01), 1e-16);
}

TEST(Lqr, MatchesTheDoubleIntegratorsClosedForm) {
  EXPECT_TRUE(near(lqr({{0, 1}, {0, 0}}, {{0}, {1}}, Matrix::identity(2), {{1}}),
                   {{-1, -std::numbers::sqrt3}}, 1e-9));
  EXPECT_REFUSED(lqr({{1, 0}, {0, 1}}, {{0}, {1}}, Matrix::identity(2), {{1}}), "no LQR gain");
}

TEST(Lbfgs, FindsTheBottomOfRosenbrocksValley) {
  Matrix x{{-1.2, 1}};
  minimize(
      [](const Matrix& p, Matrix& gradient) {
        const double across = p(0, 1) - p(0, 0) * p(0, 0);
        gradient = {{-400 * across * p(0, 0) - 2 * (1 - p(0, 0)), 200 * across}};
        return 100 * across * across + std::pow(1 - p(0, 0), 2);
      },
      x, 1000, 1e-12);
  EXPECT_TRUE(near(x, {{1, 1}}, 1e-5));
}

TEST(Eigenvalues, DoNotDependOnUnits) {
  const Vector units{1e-6, 1e6};
  const auto values = eigenvalues(scaled(units, {{0, 1}, {-5, -2}}, reciprocal(units)));
  EXPECT_NEAR(values[0].real(), -1, 1e-12);
  EXPECT_NEAR(std::abs(values[0].imag()), 2, 1e-12);
}

TEST(Cancellation, StopsEndlessLoopsOnEveryThread) {
  const auto owner = std::this_thread::get_id();
  std::atomic<int> polls = 0;
  Cancellation cancellation([&] {
    EXPECT_EQ(std::this_thread::get_id(), owner);
    if (++polls == 1000) throw std::range_error("enough");
  });
  const auto endless = [](int /*index*/) {
    while (true) checkpoint();
  };
  {
    const CancellationScope scope(&cancellation);
    EXPECT_THROW(parallel_for(64, endless), std::range_error);
  }
  EXPECT_EQ(polls, 1000);
  EXPECT_NO_THROW(parallel_for(64, [](int /*index*/) { checkpoint(); }));
}

TEST(MatrixType, RefusesRaggedRows) {
  EXPECT_REFUSED((Matrix{{1, 2}, {3}}), "differ in length");
  EXPECT_REFUSED(Matrix(2, 2, Vector(3)), "do not make a 2 x 2");
}

}  // namespace
}  // namespace keedmd::testing
