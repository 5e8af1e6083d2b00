#include "exact_mpc.hpp"

#include <algorithm>
#include <stdexcept>

#include "base/check.hpp"
#include "base/memory.hpp"
#include "linalg/algebra.hpp"
#include "linalg/decompose.hpp"
#include "linalg/linear_systems.hpp"
#include "runtime/qp.hpp"

namespace keedmd::bench {

using namespace detail;

namespace {

// [∂x⁺/∂x, ∂x⁺/∂u] by forward differences.
Matrix step_jacobian(const System& system, Values x, Values u, const Vector& next) {
  constexpr double kNudge = 1e-7;
  Matrix jacobian(count(x), count(x) + count(u));
  for (int j = 0; j < jacobian.cols(); ++j) {
    Vector point = joined(x, u);
    point[j] += kNudge;
    const Vector moved = system.step(Values(point).first(x.size()), Values(point).last(u.size()));
    for (int i = 0; i < count(x); ++i) jacobian(i, j) = (moved[i] - next[i]) / kNudge;
  }
  return jacobian;
}

// The weight P of the discrete Riccati equation, which takes the place of Q on the last state.
Matrix riccati_weight(const System& system) {
  constexpr int kSteps = 5000;  // Many times the slowest time constant of any built-in loop.
  const MpcOptions& options = system.controller;
  const Matrix step = discretize(side_by_side(system.nominal.A, system.nominal.B), system.dt);
  Matrix stage(step.cols(), step.cols());
  set_block(stage, 0, 0, options.Q);
  set_block(stage, step.rows(), step.rows(), options.R);
  Matrix weight = options.Q;
  for (int k = 0; k < kSteps; ++k) weight = riccati_step(step, stage, weight).cost;
  return weight;
}

// One Gauss-Newton step on the planned inputs. Returns its size.
double improve(const System& system, const Matrix& terminal, Vector x, const Matrix& reference,
               int now, Matrix& plan) {
  const MpcOptions& options = system.controller;
  const int n = count(x);
  const int m = plan.cols();
  const int size = count(plan);
  Matrix hessian(size, size);
  Matrix gradient(size, 1);
  Matrix sensitivity(n, size);
  Vector lower;
  Vector upper;
  for (int k = 0; k < plan.rows(); ++k) {
    const Vector next = system.step(x, plan.row(k));
    const Matrix jacobian = step_jacobian(system, x, plan.row(k), next);
    x = next;
    Matrix picks(m, size);
    set_block(picks, 0, k * m, Matrix::identity(m));
    sensitivity = jacobian * stacked({sensitivity, picks});
    const auto add = [&](const Matrix& rows, const Matrix& weight, Values value, Values target) {
      hessian += transposed_times(rows, weight * rows);
      gradient +=
          transposed_times(rows, times_transposed(weight, shifted(as_row(value), target, -1)));
    };
    add(sensitivity, k + 1 < plan.rows() ? options.Q : terminal, x,
        reference.rows_from(now + k + 1).first(n));
    add(picks, options.R, plan.row(k), system.nominal.u_equilibrium);
    for (int i = 0; i < m; ++i) {
      lower.push_back(options.u_min[i] - plan(k, i));
      upper.push_back(options.u_max[i] - plan(k, i));
    }
  }
  const Matrix gram = symmetrized(solve(hessian, Matrix::identity(size)));
  const Matrix unconstrained = -1.0 * (gram * gradient);
  const Vector softness(size);
  Memory memory([&](auto& arena) { return runtime::QpSolver<double>(size, arena); });
  runtime::QpSolver<double> solver(size, memory.arena());
  solver.reset();
  if (solver.solve(
          {size, gram.data(), softness.data(), unconstrained.data(), lower.data(), upper.data()},
          100 * size) != runtime::QpStatus::solved) {
    throw std::runtime_error("the exact-model MPC's QP failed");
  }
  const Matrix change(plan.rows(), m, Vector(solver.values(), solver.values() + size));
  plan += change;
  return max_abs(change);
}

}  // namespace

double exact_mpc_cost(const System& system, const Matrix& reference, bool riccati_terminal) {
  const Matrix terminal = riccati_terminal ? riccati_weight(system) : system.controller.Q;
  const int horizon = system.controller.horizon;
  Matrix plan = shifted(Matrix(horizon, system.nominal.B.cols()), system.nominal.u_equilibrium);
  return track(system, reference,
               [&](int k, Values x, std::span<double> u) {
                 for (int iteration = 0; iteration < 30; ++iteration) {
                   if (improve(system, terminal, Vector(x.begin(), x.end()), reference, k, plan) <
                       1e-3)
                     break;
                 }
                 std::copy_n(plan.data(), u.size(), u.data());
                 set_block(plan, 0, 0, row_range(plan, 1, horizon - 1));
               })
      .cost;
}

}  // namespace keedmd::bench
