// Uses Eigen beside the library, under whatever flags it is built with, and checks one by the
// other.
#include <Eigen/LU>
#include <cmath>
#include <keedmd/keedmd.hpp>

int main() {
  const keedmd::System plant = keedmd::built_in_system("pendulum");
  const keedmd::Model model = keedmd::fit(keedmd::simulate(plant, {.episodes = 10}),
                                          {.horizon = 10,
                                           .degree = 2,
                                           .network = {.width = 8, .steps = 50, .penalty = 1},
                                           .ridge = 1e-4})
                                  .model;

  const Eigen::MatrixXd Q = 100 * Eigen::MatrixXd::Identity(2, 2);
  keedmd::Mpc mpc(model, {.horizon = 1, .Q = Q, .R = {{1}}});
  const Eigen::Vector2d x(0.3, -0.2);
  Eigen::VectorXd u(1);
  if (mpc.step({x.data(), 2}, {}, {u.data(), 1}) != keedmd::Status::ok) return 1;

  // With a horizon of one step, the optimum has a closed form.
  const keedmd::Vector drift = [&] {
    const keedmd::Matrix next =
        model.simulate({x.data(), 2}, keedmd::Matrix(1, 1, model.nominal().u_equilibrium));
    return keedmd::Vector{next(0, 0) - model.nominal().x_equilibrium[0], next(0, 1)};
  }();
  const Eigen::MatrixXd B = Eigen::Vector2d(model.B()(0, 0), model.B()(1, 0));
  const Eigen::MatrixXd hessian = B.transpose() * Q * B + Eigen::MatrixXd::Identity(1, 1);
  const Eigen::MatrixXd best =
      -hessian.partialPivLu().solve(B.transpose() * Q * Eigen::Vector2d(drift.data()));
  return std::abs(u(0) - model.nominal().u_equilibrium[0] - best(0, 0)) < 1e-9 ? 0 : 2;
}
