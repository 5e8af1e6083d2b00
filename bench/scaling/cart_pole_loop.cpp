// Times the cart-pole's step on the public API alone, so that it builds against any release.
//
//   cart_pole_loop linear|nonlinear NOISE MODEL
//
// If MODEL does not exist, it is fitted to logs with that much sensor noise. The paper's task is
// then run under the same noise, several times, with a line of step times for each.
#include <chrono>
#include <cstdio>
#include <exception>
#include <filesystem>
#include <random>
#include <string>

#include "keedmd/keedmd.hpp"

namespace {

constexpr int kRuns = 20;

void print_run(const keedmd::System& system, const keedmd::Matrix& reference, double noise,
               keedmd::Mpc& mpc) {
  std::mt19937 engine(0);
  std::normal_distribution<double> normal;
  mpc.reset();
  const auto law = [&](int k, std::span<const double> x, std::span<double> u) {
    keedmd::Vector y(x.begin(), x.end());
    for (double& value : y) value += noise * normal(engine);
    const auto start = std::chrono::steady_clock::now();
    mpc.step(y, reference.rows_from(k), u);
    const std::chrono::duration<double, std::micro> time = std::chrono::steady_clock::now() - start;
    std::printf("%s%g", k == 0 ? "{\"times\": [" : ", ", time.count());
  };
  const double cost = keedmd::track(system, reference, law).cost;
  std::printf("], \"cost\": %g}\n", cost);
}

}  // namespace

int main(int count, char** words) try {
  if (count != 4) return 2;
  const keedmd::System system = keedmd::built_in_system("cart-pole");
  const double noise = std::stod(words[2]);
  if (!std::filesystem::exists(words[3])) {
    keedmd::FitOptions options{.horizon = system.controller.horizon, .nominal = system.nominal};
    const bool linear = std::string(words[1]) == "linear";
    options.dynamics = linear ? keedmd::Dynamics::linear : keedmd::Dynamics::nonlinear;
    const keedmd::Logs logs = keedmd::simulate(system, {.sensor_noise = keedmd::Vector(4, noise)});
    keedmd::fit(logs, options).model.save(words[3]);
  }
  keedmd::Mpc mpc(keedmd::Model::load(words[3]), system.controller);
  const keedmd::Matrix reference = system.reference_from(system.task_start).value();
  for (int run = 0; run < kRuns; ++run) print_run(system, reference, noise, mpc);
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
