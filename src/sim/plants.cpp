// The built-in systems. docs/systems.md gives their equations.
#include <cmath>
#include <numbers>

#include "base/check.hpp"
#include "keedmd/planner.hpp"
#include "keedmd/systems.hpp"
#include "linalg/algebra.hpp"
#include "sim/excitation.hpp"

namespace keedmd {

using namespace detail;

namespace {

constexpr double kGravity = 9.81;

Vector negated(Vector values) {
  for (double& value : values) value = -value;
  return values;
}

Columns stamped(Columns columns) {
  columns.time = "time";
  columns.episode = "episode";
  return columns;
}

// With the reference that the nominal law tracks.
Columns logged(Columns columns) {
  columns = stamped(std::move(columns));
  if (columns.input.empty()) return columns;
  for (const std::string& name : columns.measured()) columns.reference.push_back(name + "_ref");
  return columns;
}

// The least effort that ends near the equilibrium, within the controller's input bounds.
MpcOptions least_effort(const System& system) {
  const int n = count(system.box);
  Vector terminal(n, 1e4);
  std::fill_n(terminal.begin(), n / 2, 1e5);
  return {.horizon = system.steps,
          .Q = Matrix(n, n),
          .R = Matrix::identity(count(system.columns.input)),
          .u_min = system.controller.u_min,
          .u_max = system.controller.u_max,
          .x_min = negated(system.box),
          .x_max = system.box,
          .Q_terminal = Matrix::diagonal(terminal)};
}

// |x1|^(λ/μ) has the eigenvalue λ too, and may be added to its eigenfunction. With these rates that
// function has a cusp, so the smooth eigenfunction is one that data can single out.
System analytic() {
  constexpr double kMu = -1;
  constexpr double kLambda = -0.6;
  return {.name = "analytic",
          .columns = logged({.state = {"x1", "x2"}}),
          .derivative =
              [](Values x, Values /*u*/, std::span<double> dx) {
                dx[0] = kMu * x[0];
                dx[1] = kLambda * (x[1] - x[0] * x[0]);
              },
          .dt = 0.02,
          .nominal = {{{kMu, 0}, {0, kLambda}}, Matrix(2, 0), Matrix(0, 2), {0, 0}, {}},
          .steps = 200,
          .start_range = {1, 1},
          .box = {1, 1},
          .controller = {.horizon = 40}};
}

// Upright at θ = 0, driven by a torque.
System pendulum() {
  constexpr double kLength = 1;
  constexpr double kDamping = 0.1;
  System system{
      .name = "pendulum",
      .columns = logged({.position = {"theta"}, .velocity = {"theta_dot"}, .input = {"torque"}}),
      .derivative =
          [](Values x, Values u, std::span<double> dx) {
            dx[0] = x[1];
            dx[1] = kGravity / kLength * std::sin(x[0]) - kDamping * x[1] + u[0];
          },
      .dt = 0.01,
      // The gain puts both poles at −4.
      .nominal = {{{0, 1}, {kGravity / kLength, -kDamping}},
                  {{0}, {1}},
                  {{-16 - kGravity / kLength, -8 + kDamping}},
                  {0, 0},
                  {0}},
      .steps = 200,
      .start_range = {2.2, 2},
      .exploration = 2,
      .box = {std::numbers::pi, 8},
      .controller = {.horizon = 40,
                     .Q = Matrix::diagonal({3000, 100}),
                     .R = {{1}},
                     .u_min = {-30},
                     .u_max = {30}},
      .task_start = {2, 0}};
  system.planner = least_effort(system);
  return system;
}

System cart_pole() {
  constexpr double kCart = 0.5;
  constexpr double kPole = 0.2;
  constexpr double kLength = 0.4;
  System system{
      .name = "cart-pole",
      .columns = logged(
          {.position = {"x", "theta"}, .velocity = {"x_dot", "theta_dot"}, .input = {"force"}}),
      .derivative =
          [](Values x, Values u, std::span<double> dx) {
            const double sine = std::sin(x[1]);
            const double cosine = std::cos(x[1]);
            dx[0] = x[2];
            dx[1] = x[3];
            dx[2] = (u[0] + kPole * sine * (kLength * x[3] * x[3] - kGravity * cosine)) /
                    (kCart + kPole * sine * sine);
            dx[3] = (kGravity * sine - dx[2] * cosine) / kLength;
          },
      .dt = 0.01,
      .nominal = {{{0, 0, 1, 0},
                   {0, 0, 0, 1},
                   {0, -kPole * kGravity / kCart, 0, 0},
                   {0, (kCart + kPole) * kGravity / (kCart * kLength), 0, 0}},
                  {{0}, {0}, {1 / kCart}, {-1 / (kCart * kLength)}},
                  {{7.3394, 39.0028, 8.0734, 7.4294}},
                  {0, 0, 0, 0},
                  {0}},
      .steps = 200,
      .start_range = {2.5, 0.25, 0.05, 0.05},
      .exploration = std::sqrt(0.5),
      .box = {3, std::numbers::pi / 3, 2, 2},
      .controller = {.horizon = 40,
                     .Q = Matrix::diagonal({5000, 3000, 100, 100}),
                     .R = {{1}},
                     .u_min = {-5},
                     .u_max = {5}},
      .task_start = {2, 0.25, 0, 0}};
  system.planner = least_effort(system);
  return system;
}

// Two rotors in a vertical plane. Their thrust turns with the body, so its gain depends on the
// tilt.
System quadrotor() {
  constexpr double kMass = 1;
  constexpr double kTurning = 0.2 / 0.02;  // Arm over moment of inertia.
  constexpr double kHover = kMass * kGravity / 2;
  Matrix A(6, 6);
  set_block(A, 0, 3, Matrix::identity(3));
  A(3, 2) = -kGravity;
  Matrix B(6, 2);
  set_block(B, 4, 0, {{1 / kMass, 1 / kMass}, {-kTurning, kTurning}});
  const Matrix K = lqr(A, B, Matrix::diagonal({10, 10, 10, 1, 1, 1}), Matrix::identity(2));
  System system{.name = "quadrotor",
                .columns = logged({.position = {"y", "z", "tilt"},
                                   .velocity = {"y_dot", "z_dot", "tilt_dot"},
                                   .input = {"left", "right"}}),
                .derivative =
                    [](Values x, Values u, std::span<double> dx) {
                      const double thrust = (u[0] + u[1]) / kMass;
                      std::copy_n(x.begin() + 3, 3, dx.begin());
                      dx[3] = -thrust * std::sin(x[2]);
                      dx[4] = thrust * std::cos(x[2]) - kGravity;
                      dx[5] = kTurning * (u[1] - u[0]);
                    },
                .dt = 0.02,
                .nominal = {A, B, K, Vector(6), {kHover, kHover}},
                .gain_varies = true,
                .steps = 100,
                .start_range = {3.5, 2, 0.5, 0.5, 0.5, 0.5},
                .exploration = 0.7,
                .box = {5, 3, 0.8, 5, 3, 5},
                .controller = {.horizon = 25,
                               .Q = Matrix::diagonal({200, 200, 10, 10, 10, 1}),
                               .R = Matrix::identity(2),
                               .u_min = {0, 0},
                               .u_max = {2 * kHover, 2 * kHover}},
                .task_start = {3, -1, 0, 0, 0, 0}};
  system.planner = least_effort(system);
  return system;
}

// The same pendulum, with too little torque to be lifted in one swing.
System swing_up() {
  constexpr double kTorque = 5;
  constexpr int kSteps = 140;
  const System upright = pendulum();
  return {.name = "swing-up",
          .columns = stamped({.position = {"theta"},
                              .velocity = {"theta_dot"},
                              .input = {"torque"},
                              .angle = {"theta"}}),
          .derivative = upright.derivative,
          .dt = 0.05,
          .nominal = upright.nominal,
          .steps = kSteps,
          .controller = {.horizon = 50,
                         .Q = Matrix::diagonal({10, 0.1}),
                         .R = {{0.05}},
                         .u_min = {-kTorque},
                         .u_max = {kTorque},
                         .u_reference = {0}},
          .task_start = {3, 0},
          .explorer = open_loop_explorer({{-std::numbers::pi, -5}, {std::numbers::pi, 5}},
                                         {{{-kTorque}, {kTorque}}, 1, 10}, kSteps),
          .set_points = Matrix(kSteps + 1, 2)};
}

// An exothermic stirred tank (Henson and Seborg, 1997), in mol/l, kelvin and seconds. The task
// takes it through its unstable steady state, under a limit on the temperature.
System reactor() {
  constexpr double kMinute = 60;
  constexpr double kActivation = 8750;     // E / R
  constexpr double kHeat = 5e4 / 239;      // Of reaction, in K l/mol.
  constexpr double kCooling = 500. / 239;  // In 1/min.
  constexpr double kFeedTemperature = 350;
  const auto rate = [](double temperature) {
    return 7.2e10 * std::exp(-kActivation / temperature);
  };

  // The nominal model is taken at the unstable steady state, where the tank is as warm as its feed.
  const double k = rate(kFeedTemperature);
  const double concentration = 1 / (1 + k);
  const double steepness = k * concentration * kActivation / std::pow(kFeedTemperature, 2);
  const Matrix A =
      (1 / kMinute) * Matrix{{-1 - k, -steepness}, {kHeat * k, kHeat * steepness - 1 - kCooling}};
  const Matrix B{{0}, {kCooling / kMinute}};
  const double coolant = kFeedTemperature - kHeat * k * concentration / kCooling;

  System system{
      .name = "reactor",
      .columns = stamped({.state = {"concentration", "temperature"}, .input = {"coolant"}}),
      .derivative =
          [rate](Values x, Values u, std::span<double> dx) {
            const double reacting = rate(x[1]) * x[0];
            dx[0] = (1 - x[0] - reacting) / kMinute;
            dx[1] =
                (kFeedTemperature - x[1] + kHeat * reacting + kCooling * (u[0] - x[1])) / kMinute;
          },
      .dt = 3,
      .nominal = {A, B, {{0, -6}}, {concentration, kFeedTemperature}, {coolant}},
      .steps = 200,
      .controller = {.horizon = 20,
                     .Q = Matrix::diagonal({1000, 0}),
                     .R = {{0}},
                     .u_min = {250},
                     .u_max = {340},
                     .x_max = {kInfinity, 365},
                     .R_rate = {{0.01}}},
      .task_start = {0.877, 324.5},
      .substeps = 6,
      .set_points = staircase({{0.88, 324}, {0.5, 350}, {0.35, 359}, {0.75, 335}}, 50)};
  // An operator's rule: hold the temperature, and keep it down while much reactant is left.
  const auto rule = [](Values x, Values target) {
    return Vector{297 + 6 * (std::min(target[0], 385 - 55 * x[0]) - x[1])};
  };
  system.explorer =
      feedback_explorer({{0.4, 320}, {0.9, 335}}, {{{320}, {368}}, 30, 70}, rule, {8},
                        {system.controller.u_min, system.controller.u_max}, system.steps);
  return system;
}

}  // namespace

Names system_names() {
  return {"analytic", "pendulum", "cart-pole", "quadrotor", "swing-up", "reactor"};
}

System built_in_system(std::string_view name) {
  for (const auto make : {analytic, pendulum, cart_pole, quadrotor, swing_up, reactor}) {
    if (System system = make(); system.name == name) return system;
  }
  fail("there is no system \"{}\"; the built-in ones are {}", name, join(system_names()));
}

}  // namespace keedmd
