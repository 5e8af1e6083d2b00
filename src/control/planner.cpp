#include "keedmd/planner.hpp"

#include <stdexcept>

#include "base/check.hpp"
#include "linalg/algebra.hpp"
#include "linalg/decompose.hpp"
#include "linalg/linear_systems.hpp"
#include "linalg/weights.hpp"

namespace keedmd {

using namespace detail;

namespace {

MpcOptions for_planning(const Model& model, MpcOptions options) {
  // There is no next step to finish the work. Iterations stop once they have converged.
  constexpr int kIterations = 100;
  constexpr int kWholeSearch = 10000;
  if (model.dynamics() == Dynamics::nonlinear && options.sqp_iterations == 1) {
    options.sqp_iterations = kIterations;
  }
  if (!options.search_iterations) options.search_iterations = kWholeSearch;
  options.x_hard = true;
  return options;
}

}  // namespace

Planner::Planner(const Model& model, MpcOptions options)
    : mpc_(model, for_planning(model, std::move(options))), input_(model.inputs()) {}

std::optional<Plan> Planner::plan(Values start, Values goal) {
  mpc_.reset();
  const Status status = mpc_.step(start, goal, input_);
  if (status == Status::ok) return mpc_.plan();
  if (status == Status::infeasible) return std::nullopt;
  if (status == Status::bad_measurement) fail("the start must be one finite measurement");
  if (status == Status::bad_reference) fail("the goal must be whole rows of finite states");
  throw std::runtime_error(fmt::format("the planner stopped: {}", to_string(status)));
}

Matrix lqr(const Matrix& A, const Matrix& B, const Matrix& Q, const Matrix& R) {
  check_matrix("A", A, A.rows(), A.rows());
  check_matrix("B", B, A.rows(), B.cols());
  check_weight("Q", Q, A.rows());
  check_weight("R", R, B.cols());
  if (!inverse_cholesky(R)) fail("R must be positive definite");
  const std::optional<Matrix> gain = lqr_gain(A, B, Q, R);
  if (!gain)
    fail("there is no LQR gain: a mode is not stable, and B cannot move it or Q ignores it");
  return *gain;
}

}  // namespace keedmd
