// The main path: read logs, fit a model, and close the loop.
#include <cmath>
#include <cstdio>
#include <keedmd/keedmd.hpp>

int main() {
  // A simulated pendulum stands in for the machine, and for its logger.
  const keedmd::System machine = keedmd::built_in_system("pendulum");
  keedmd::write_logs(keedmd::simulate(machine, {.episodes = 20}), "pendulum.csv");

  const keedmd::Logs logs = keedmd::read_logs(
      {"pendulum.csv"},
      {.position = {"theta"}, .velocity = {"theta_dot"}, .input = {"torque"}, .time = "time"});
  const auto [model, summary] = keedmd::fit(logs, {.horizon = 30, .degree = 3});
  for (const keedmd::Score& score : summary.held_out) {
    std::printf("held-out error, %s: %.3g\n", score.name.c_str(), score.error);
  }

  keedmd::Mpc mpc(model, {.horizon = 30,
                          .Q = keedmd::Matrix::diagonal({3000, 100}),
                          .R = {{1}},
                          .u_min = {-15},
                          .u_max = {15},
                          .offset_free = true});
  const keedmd::Vector reference{0.5, 0};
  keedmd::Vector x{-1, 0};
  keedmd::Vector u(1);
  for (int k = 0; k < 500; ++k) {
    const keedmd::Status status = mpc.step(x, reference, u);
    if (status != keedmd::Status::ok) std::printf("step %d: %s\n", k, keedmd::to_string(status));
    x = machine.step(x, u);
  }
  std::printf("theta after 5 s: %.4f, for a reference of %.4f\n", x[0], reference[0]);
  return std::abs(x[0] - reference[0]) < 0.01 ? 0 : 1;
}
