// Needs the runtime's headers alone, so that it can be cross-compiled and run under emulation.
#include "runtime/qp.hpp"

#include <gtest/gtest.h>

#include <cmath>
#include <limits>
#include <vector>

#include "base/random.hpp"

namespace keedmd::runtime {
namespace {

using detail::Random;
using Numbers = std::vector<double>;
constexpr double kInfinity = std::numeric_limits<double>::infinity();

// min ½ |v − centre|² + Σ s² / (2 softness)   s.t.   lower ≤ C v − s ≤ upper.
// Every strictly convex QP is of this form in some coordinates.
struct Program {
  std::vector<Numbers> C;
  Numbers centre;
  Numbers lower;
  Numbers upper;
  Numbers softness;

  [[nodiscard]] int rows() const { return static_cast<int>(C.size()); }
  [[nodiscard]] int variables() const { return static_cast<int>(centre.size()); }
  [[nodiscard]] double row_times(int i, const Numbers& v) const {
    return dot(C[i].data(), v.data(), variables());
  }

  void add(Numbers row, double least, double most, double soft = 0) {
    C.push_back(std::move(row));
    lower.push_back(least);
    upper.push_back(most);
    softness.push_back(soft);
  }
};

Numbers normals(int size, double scale, Random& random) {
  Numbers values(size);
  for (double& value : values) value = scale * random.normal();
  return values;
}

// Feasible by construction, with one-sided, equality, soft and duplicate rows.
Program random_program(Random& random, double decades) {
  Program program{{}, normals(1 + random.below(15), 3, random), {}, {}, {}};
  const Numbers inside = normals(program.variables(), 1, random);
  for (int rows = 1 + random.below(40); program.rows() < rows;) {
    const int kind = random.below(12);
    if (kind == 0 && program.rows() > 0) {
      program.add(program.C.back(), program.lower.back(), program.upper.back(),
                  program.softness.back());
      continue;
    }
    const double scale = std::pow(10, random.uniform(-decades, decades));
    const Numbers row = normals(program.variables(), scale, random);
    const double value = dot(row.data(), inside.data(), program.variables());
    program.add(row, value - scale * random.uniform(), value + scale * random.uniform());
    if (kind == 1) program.lower.back() = -kInfinity;
    if (kind == 2) program.upper.back() = kInfinity;
    if (kind == 3 && program.rows() < program.variables())
      program.lower.back() = program.upper.back() = value;
    if (kind == 4) program.softness.back() = scale * scale * 0.01;
  }
  return program;
}

template <class T>
class Solver {
 public:
  explicit Solver(const Program& program)
      : reals_((program.rows() + 20) * (program.rows() + 4)),
        integers_(2 * program.rows()),
        arena_(reals_.data(), integers_.data()),
        solver_(program.rows(), arena_) {
    solver_.reset();
  }

  QpStatus solve(const Program& p, int max_iterations = 1000) {
    std::vector<T> gram;
    std::vector<T> unconstrained;
    for (int i = 0; i < p.rows(); ++i) {
      unconstrained.push_back(static_cast<T>(p.row_times(i, p.centre)));
      for (const Numbers& row : p.C) gram.push_back(static_cast<T>(p.row_times(i, row)));
    }
    const auto narrow = [](const Numbers& values) {
      return std::vector<T>(values.begin(), values.end());
    };
    return solver_.solve({p.variables(), gram.data(), narrow(p.softness).data(),
                          unconstrained.data(), narrow(p.lower).data(), narrow(p.upper).data()},
                         max_iterations);
  }

  // Stationarity gives v from the multipliers. The other conditions are then checked on that v.
  void expect_optimal(const Program& p, double tolerance) const {
    Numbers multipliers(p.rows());
    Numbers v = p.centre;
    for (int k = 0; k < solver_.active_count(); ++k) {
      multipliers[solver_.active_row(k)] = solver_.multiplier(k);
      add_scaled<double>(-solver_.multiplier(k), p.C[solver_.active_row(k)].data(), p.variables(),
                         v.data());
    }
    for (int i = 0; i < p.rows(); ++i) {
      const double slack = tolerance * std::sqrt(p.row_times(i, p.C[i]) + p.softness[i]);
      EXPECT_NEAR(solver_.values()[i], p.row_times(i, v), slack);
      const double value = p.row_times(i, v) - p.softness[i] * multipliers[i];
      EXPECT_GE(value, (multipliers[i] > 0 ? p.upper[i] : p.lower[i]) - slack);
      EXPECT_LE(value, (multipliers[i] < 0 ? p.lower[i] : p.upper[i]) + slack);
    }
  }

  [[nodiscard]] int iterations() const { return solver_.iterations(); }

 private:
  std::vector<T> reals_;
  std::vector<int> integers_;
  Arena<T> arena_;
  QpSolver<T> solver_;
};

TEST(Qp, MeetsTheOptimalityConditionsColdAndWarm) {
  for (int seed = 0; seed < 400; ++seed) {
    SCOPED_TRACE(seed);
    Random random(seed);
    Program program = random_program(random, 3);
    Solver<double> solver(program);
    for (int change = 0; change < 5; ++change) {
      ASSERT_EQ(solver.solve(program), QpStatus::solved);
      solver.expect_optimal(program, 1e-7);
      program.centre = normals(program.variables(), 3, random);
      program.upper[random.below(program.rows())] = kInfinity;
    }
  }
}

TEST(Qp, SolvesInSinglePrecision) {
  for (int seed = 0; seed < 200; ++seed) {
    SCOPED_TRACE(seed);
    Random random(seed);
    const Program program = random_program(random, 1);
    Solver<float> solver(program);
    ASSERT_EQ(solver.solve(program), QpStatus::solved);
    solver.expect_optimal(program, 2e-3);
  }
}

TEST(Qp, AWarmStartAtTheSolutionTakesOneIteration) {
  Program program{{}, {5, 5}, {}, {}, {}};
  program.add({1, 0}, -1, 1);
  program.add({0, 1}, -1, 2);
  Solver<double> solver(program);
  EXPECT_EQ(solver.solve(program, 2), QpStatus::iteration_limit);
  ASSERT_EQ(solver.solve(program), QpStatus::solved);
  ASSERT_EQ(solver.solve(program), QpStatus::solved);
  EXPECT_EQ(solver.iterations(), 1);
}

TEST(Qp, FindsContradictionsAndRecovers) {
  for (int seed = 0; seed < 200; ++seed) {
    SCOPED_TRACE(seed);
    Random random(seed);
    Program program = random_program(random, 1);
    const Numbers a = normals(program.variables(), 1, random);
    const Numbers b = normals(program.variables(), 1, random);
    Numbers sum = a;
    add_scaled(1.0, b.data(), program.variables(), sum.data());
    program.add(a, -kInfinity, 100);
    program.add(b, -kInfinity, 100);
    program.add(sum, 201, kInfinity);
    Solver<double> solver(program);
    ASSERT_EQ(solver.solve(program), QpStatus::infeasible);
    program.lower.back() = -kInfinity;
    ASSERT_EQ(solver.solve(program), QpStatus::solved);
    solver.expect_optimal(program, 1e-7);
  }
}

TEST(Qp, AZeroRowIsInfeasibleOnlyIfItsHardBoundIsViolated) {
  Program program{{}, {2}, {}, {}, {}};
  program.add({1}, -1, 1);
  program.add({0}, 0, 1);
  EXPECT_EQ(Solver<double>(program).solve(program), QpStatus::solved);
  program.lower[1] = 0.5;
  EXPECT_EQ(Solver<double>(program).solve(program), QpStatus::infeasible);
  program.softness[1] = 1e-3;
  Solver<double> solver(program);
  ASSERT_EQ(solver.solve(program), QpStatus::solved);
  solver.expect_optimal(program, 1e-9);
}

TEST(Qp, ReportsDataThatAreNotFinite) {
  Program program{{}, {std::nan("")}, {}, {}, {}};
  program.add({1}, -1, 1);
  EXPECT_EQ(Solver<double>(program).solve(program), QpStatus::numerical_failure);
}

TEST(Qp, DoesNotDriftOverManyWarmStarts) {
  Random random(7);
  Program program{{}, Numbers(8), {}, {}, {}};
  for (int i = 0; i < 16; ++i) program.add(normals(8, 1, random), -1, 1);
  Solver<double> solver(program);
  for (int step = 0; step < 20000; ++step) {
    program.centre = normals(8, 3, random);
    ASSERT_EQ(solver.solve(program), QpStatus::solved);
  }
  solver.expect_optimal(program, 1e-9);
}

}  // namespace
}  // namespace keedmd::runtime
