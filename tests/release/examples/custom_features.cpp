// Lifting with a function of your own, and bounding it in the controller.
#include <cmath>
#include <cstdio>
#include <keedmd/keedmd.hpp>

int main() {
  const keedmd::System machine = keedmd::built_in_system("pendulum");
  const keedmd::CustomFeatures gravity{
      .names = {"lean"}, .evaluate = [](std::span<const double> x, std::span<double> values) {
        values[0] = std::sin(x[0]);
      }};
  const keedmd::Model model =
      keedmd::fit(keedmd::simulate(machine),
                  {.method = keedmd::Method::edmd, .polynomial = 3, .custom = gravity})
          .model;

  // The reference lies beyond what the bound on sin θ allows.
  keedmd::MpcOptions options = machine.controller;
  options.outputs = {{.terms = {{"lean", 1}}, .max = 0.5}};
  keedmd::Mpc mpc(model, options);
  keedmd::Vector x{0, 0};
  keedmd::Vector u(1);
  for (int k = 0; k < 300; ++k) {
    mpc.step(x, keedmd::Vector{1, 0}, u);
    x = machine.step(x, u);
  }
  std::printf("sin(theta) settles at %.3f, for a bound of 0.5\n", std::sin(x[0]));
  return std::abs(std::sin(x[0]) - 0.5) < 0.05 ? 0 : 1;
}
