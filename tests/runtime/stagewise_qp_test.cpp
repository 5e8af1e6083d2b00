// The stagewise solver on a dense system, against the optimality conditions.
#include "runtime/stagewise_qp.hpp"

#include "base/memory.hpp"
#include "linalg/decompose.hpp"
#include "support.hpp"

namespace keedmd::testing {
namespace {

using runtime::QpStatus;
constexpr double kNoBound = runtime::Rows<double>::kNone;

// The cost ½ |w − goal|², and the rows C w. It is feasible, with one-sided, equal and soft bounds.
struct DenseSystem {
  explicit DenseSystem(Random& random)
      : C(random_matrix(2 + random.below(40), 1 + random.below(15), random)),
        goal(3 * random_matrix(C.cols(), 1, random)),
        centre(C.cols(), 1) {
    const Vector inside = column(C * random_matrix(C.cols(), 1, random), 0);
    for (int i = 0; i < C.rows(); ++i) {
      const int kind = random.below(10);
      const double room = kind == 0 && i < C.cols() / 2 ? 0 : 1;
      least.push_back(kind == 1 ? -kNoBound : inside[i] - room * random.uniform());
      most.push_back(kind == 2 ? kNoBound : inside[i] + room * random.uniform());
      variance.push_back(dot(C.row(i), C.row(i)));
      hard.push_back(kind == 3 ? 0 : 1);
      stiffness.push_back((kind == 3 ? 100 : 1e9) / variance[i]);
    }
    unit.assign(C.rows(), 0.25);
    lower = least;
    upper = most;
  }

  [[nodiscard]] runtime::Rows<double> rows() const {
    return {C.rows(),    lower.data(),    upper.data(), stiffness.data(),
            hard.data(), variance.data(), unit.data(),  1e9};
  }

  static bool gauge(const double* /*multipliers*/) { return true; }

  bool respond(const double* weights, const double* pulls, bool /*clipped*/, double* values) {
    const Matrix hessian =
        Matrix::identity(C.cols()) + transposed_times(C, scaled({weights, least.size()}, C, {}));
    step = solve(hessian,
                 goal - centre - transposed_times(C, transpose(as_row({pulls, least.size()}))));
    std::ranges::copy((C * step).values(), values);
    return true;
  }

  void recentre() {
    centre += step;
    const Vector values = column(C * centre, 0);
    for (int i = 0; i < C.rows(); ++i) {
      lower[i] = least[i] - values[i];
      upper[i] = most[i] - values[i];
    }
  }

  // Returns how many rows are active.
  [[nodiscard]] int expect_optimal(const Vector& multipliers) const {
    const Matrix w = centre + step;
    EXPECT_TRUE(near(goal - w, transposed_times(C, transpose(as_row(multipliers))), 1e-5));
    int active = 0;
    for (int i = 0; i < C.rows(); ++i) {
      const double value =
          dot(C.row(i), w.values()) - (1 - hard[i]) * multipliers[i] / stiffness[i];
      const double bound = multipliers[i] > 0 ? most[i] : least[i];
      const bool tied = multipliers[i] != 0 && least[i] < most[i];
      EXPECT_NEAR(value, tied ? bound : std::clamp(value, least[i], most[i]), 1e-6) << i;
      active += multipliers[i] != 0 ? 1 : 0;
    }
    return active;
  }

  Matrix C;
  Matrix goal;
  Matrix centre;
  Matrix step;
  Vector least, most, lower, upper, stiffness, hard, variance, unit;
};

class StagewiseSolver {
 public:
  explicit StagewiseSolver(DenseSystem& system)
      : multipliers(system.C.rows()),
        system_(system),
        memory_([&](auto& arena) { return Solver(system.C.rows(), arena); }),
        solver_(system.C.rows(), memory_.arena()) {}

  QpStatus solve(int limit = 80) { return solver_.solve(system_, multipliers.data(), limit); }
  [[nodiscard]] int iterations() const { return solver_.iterations(); }

  Vector multipliers;

 private:
  using Solver = runtime::StagewiseQp<double, runtime::CompiledTarget>;
  DenseSystem& system_;
  Memory memory_;
  Solver solver_;
};

TEST(StagewiseQpTest, MeetsTheOptimalityConditionsAndThenStartsWarm) {
  int active = 0;
  int long_solves = 0;
  for (int seed = 0; seed < 200; ++seed) {
    SCOPED_TRACE(seed);
    Random random(seed);
    DenseSystem system(random);
    StagewiseSolver solver(system);
    ASSERT_EQ(solver.solve(), QpStatus::solved);
    active += system.expect_optimal(solver.multipliers);
    long_solves += solver.iterations() > 8 ? 1 : 0;
    system.recentre();
    ASSERT_EQ(solver.solve(), QpStatus::solved);
    EXPECT_EQ(solver.iterations(), 1);
  }
  EXPECT_GT(active, 500);
  EXPECT_GT(long_solves, 20);  // Those took the interior-point method.
}

TEST(StagewiseQpTest, FindsAContradictionAndKeepsToItsLimit) {
  for (int seed = 0; seed < 50; ++seed) {
    SCOPED_TRACE(seed);
    Random random(seed);
    DenseSystem system(random);
    set_block(system.C, 1, 0, row_range(system.C, 0, 1));
    for (const int i : {0, 1}) {
      system.least[i] = system.lower[i] = 2 * i;
      system.most[i] = system.upper[i] = 2 * i + 1;
      system.hard[i] = 1;
      system.stiffness[i] = 1e9 / (system.variance[i] = system.variance[0]);
    }
    StagewiseSolver solver(system);
    EXPECT_EQ(solver.solve(1), QpStatus::iteration_limit);
    EXPECT_EQ(solver.iterations(), 1);
    EXPECT_EQ(solver.solve(), QpStatus::infeasible);
  }
}

}  // namespace
}  // namespace keedmd::testing
