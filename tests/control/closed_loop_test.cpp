#include "control/closed_loop.hpp"

#include <cmath>
#include <numbers>

#include "support.hpp"

namespace keedmd::testing {
namespace {

// The state is [output, input that has yet to act].
Plant late_integrator() {
  return {[](Values x, Values u) { return Vector{x[0] + x[1] + u[1], u[0]}; }, 1, 1};
}

TEST(ClosedLoop, AddsUpEachTermOfTheCostAndCountsFailures) {
  const ControlLaw law = [](int k, Values y, std::span<double> u) {
    EXPECT_EQ(y.size(), 1U);
    u[0] = -y[0];
    return k == 1 ? Status::infeasible : Status::ok;
  };
  const Trajectory run = run_closed_loop(
      late_integrator(), law,
      {.start = {1, 0},
       .steps = 3,
       .reference = {{9}, {2}},
       .disturbances = {{3}, {0}},
       .initial_input = {1}},
      {.Q = {{10}}, .R = {{1}}, .x_max = {3.5}, .R_rate = {{100}}, .u_reference = {-1}});
  EXPECT_EQ(column(run.states, 0), (Vector{1, 4, 3, -1}));
  EXPECT_EQ(column(run.inputs, 0), (Vector{-1, -4, -3}));
  EXPECT_EQ(run.cost, 10 * (4 + 1 + 9) + (0 + 9 + 4) + 100 * (4 + 9 + 1));
  EXPECT_EQ(run.excess, 0.5);
  EXPECT_EQ(run.failures, 1);
}

TEST(ClosedLoop, GivesNoiseToTheControllerAloneAndWrapsAngles) {
  const Plant still{[](Values x, Values /*u*/) { return Vector{x[0]}; }, 1, 1, {0}};
  const ControlLaw echo = [](int /*k*/, Values y, std::span<double> u) {
    u[0] = y[0];
    return Status::ok;
  };
  const double angle = 2 * std::numbers::pi + 0.1;
  const Trajectory run = run_closed_loop(
      still, echo, {.start = {angle}, .steps = 2000, .reference = {{0}}, .noise = {0.5}},
      {.Q = {{1}}});
  EXPECT_NEAR(run.cost, 2000 * 0.01, 1e-9);
  const Vector noise = column(shifted(run.inputs, Vector{-angle}), 0);
  EXPECT_NEAR(std::sqrt(dot(noise, noise) / 2000), 0.5, 0.03);
}

}  // namespace
}  // namespace keedmd::testing
