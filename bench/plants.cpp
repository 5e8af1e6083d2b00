#include "plants.hpp"

#include <algorithm>
#include <cmath>
#include <fstream>
#include <nlohmann/json.hpp>
#include <numbers>

#include "base/check.hpp"
#include "data/columns.hpp"
#include "sim/integrate.hpp"

namespace keedmd::bench {

using namespace detail;

namespace {

using Slope = std::span<double>;

// Where a stable plant settles under a constant input.
Vector settled(const TestPlant& plant, const Vector& guess, const Vector& u) {
  constexpr int kSteps = 3000;
  return runge_kutta(plant.derivative, guess, u, kSteps * plant.dt, kSteps * plant.substeps);
}

void log_in_open_loop(TestPlant& plant, Box starts, int shortest, int longest) {
  plant.explorer = open_loop_explorer(
      std::move(starts), {{plant.controller.u_min, plant.controller.u_max}, shortest, longest},
      plant.steps);
}

void add_task(TestPlant& plant, Vector start, Vector held, Matrix reference,
              Matrix disturbances = {}) {
  const int steps = reference.rows();
  plant.tasks.push_back(
      {std::move(start), steps, std::move(reference), std::move(disturbances), std::move(held)});
}

TestPlant from_built_in(const char* system_name, const char* name) {
  const System system = built_in_system(system_name);
  return {.name = name,
          .columns = system.columns,
          .states = count(system.columns.measured()),
          .derivative = system.derivative,
          .dt = system.dt,
          .controller = system.controller,
          .episodes = 40,
          .steps = system.steps,
          .explorer = system.explorer};
}

// A limit cycle around an unstable origin (Korda and Mezić, 2018).
TestPlant van_der_pol() {
  TestPlant plant{.name = "van_der_pol",
                  .columns = {.state = {"x1", "x2"}, .input = {"u"}},
                  .states = 2,
                  .derivative =
                      [](Values x, Values u, Slope dx) {
                        dx[0] = 2 * x[1];
                        dx[1] = -0.8 * x[0] + (2 - 10 * x[0] * x[0]) * x[1] + u[0];
                      },
                  .dt = 0.02,
                  .controller = {.horizon = 30,
                                 .Q = Matrix::diagonal({10, 10}),
                                 .R = {{0.1}},
                                 .u_min = {-1},
                                 .u_max = {1},
                                 .u_reference = {0}},
                  .episodes = 40,
                  .steps = 200};
  log_in_open_loop(plant, {{-1, -1}, {1, 1}}, 1, 15);
  for (const Vector& start : {Vector{0.8, 0.3}, Vector{-0.5, 0.5}, Vector{0.2, -0.7}})
    add_task(plant, start, {0}, Matrix(200, 2));
  return plant;
}

// A field-controlled DC motor (the same paper). The input multiplies the hidden rotor current.
TestPlant motor() {
  TestPlant plant{.name = "motor",
                  .columns = {.state = {"speed"}, .input = {"field"}},
                  .states = 2,
                  .derivative =
                      [](Values x, Values u, Slope dx) {
                        const double flux = 0.253 * u[0];
                        dx[0] = (flux * x[1] - 0.00732 * x[0] - 1.47) / 0.00441;
                        dx[1] = (60 - 12.345 * x[1] - flux * x[0]) / 0.314;
                      },
                  .dt = 0.01,
                  .controller = {.horizon = 20,
                                 .Q = {{0.01}},
                                 .R = {{0}},
                                 .u_min = {-1},
                                 .u_max = {2.5},
                                 .R_rate = {{1}}},
                  .episodes = 40,
                  .steps = 200};
  log_in_open_loop(plant, {{-100, 0}, {60, 8}}, 1, 20);
  add_task(plant, settled(plant, {0, 5}, {1}), {1}, staircase({{-20}, {15}, {-70}, {0}}, 70));
  return plant;
}

TestPlant reactor() {
  const System system = built_in_system("reactor");
  TestPlant plant = from_built_in("reactor", "reactor");
  plant.substeps = system.substeps;
  add_task(plant, settled(plant, system.task_start, {300}), {300}, system.set_points);
  return plant;
}

// The quadruple tank (Johansson, 2000), with its right-half-plane zero. The upper levels are
// hidden.
TestPlant tanks() {
  TestPlant plant{.name = "tanks",
                  .columns = {.state = {"level1", "level2"}, .input = {"pump1", "pump2"}},
                  .states = 4,
                  .derivative =
                      [](Values x, Values u, Slope dx) {
                        const auto outflow = [&](int i) {
                          return (i % 2 == 0 ? 0.071 : 0.057) *
                                 std::sqrt(2 * 981 * std::max(x[i], 1e-6));
                        };
                        const double first = 3.14 * u[0];
                        const double second = 3.29 * u[1];
                        dx[0] = (outflow(2) - outflow(0) + 0.43 * first) / 28;
                        dx[1] = (outflow(3) - outflow(1) + 0.34 * second) / 32;
                        dx[2] = (0.66 * second - outflow(2)) / 28;
                        dx[3] = (0.57 * first - outflow(3)) / 32;
                      },
                  .dt = 10,
                  .controller = {.horizon = 40,
                                 .Q = Matrix::identity(2),
                                 .R = Matrix(2, 2),
                                 .u_min = {1, 1},
                                 .u_max = {5, 5},
                                 .R_rate = Matrix::identity(2)},
                  .episodes = 20,
                  .steps = 400};
  log_in_open_loop(plant, {{4, 4, 0.5, 0.5}, {22, 22, 9, 9}}, 3, 40);
  add_task(plant, settled(plant, {12, 12, 2, 2}, {3, 3}), {3, 3},
           staircase({{11.5, 12}, {17, 16}, {7, 8.5}, {14, 14}}, 70));
  return plant;
}

TestPlant swing_up() {
  TestPlant plant = from_built_in("swing-up", "swing_up");
  plant.episodes = 100;
  plant.steps = 80;
  for (const double angle : {3.0, -2.6}) add_task(plant, {angle, 0}, {0}, Matrix(140, 2));
  return plant;
}

// Two links of 0.5 m under gravity, with 1 kg at the end of each.
void arm_derivative(Values x, Values u, Slope dx) {
  const double coupling = 0.25 * std::cos(x[1]);
  const double whirl = 0.25 * std::sin(x[1]);
  const double outer_weight = 4.905 * std::sin(x[0] + x[1]);
  const double shoulder =
      u[0] + whirl * x[3] * (2 * x[2] + x[3]) - 9.81 * std::sin(x[0]) - outer_weight - 0.2 * x[2];
  const double elbow = u[1] - whirl * x[2] * x[2] - outer_weight - 0.2 * x[3];
  const double inertia[] = {0.75 + 2 * coupling, 0.25 + coupling, 0.25};
  const double determinant = inertia[0] * inertia[2] - inertia[1] * inertia[1];
  dx[0] = x[2];
  dx[1] = x[3];
  dx[2] = (inertia[2] * shoulder - inertia[1] * elbow) / determinant;
  dx[3] = (inertia[0] * elbow - inertia[1] * shoulder) / determinant;
}

TestPlant arm() {
  TestPlant plant{.name = "arm",
                  .columns = {.position = {"q1", "q2"},
                              .velocity = {"w1", "w2"},
                              .input = {"tau1", "tau2"},
                              .angle = {"q1", "q2"}},
                  .states = 4,
                  .derivative = arm_derivative,
                  .dt = 0.02,
                  .controller = {.horizon = 20,
                                 .Q = Matrix::diagonal({500, 500, 2, 2}),
                                 .R = Matrix::diagonal({0.01, 0.01}),
                                 .u_min = {-25, -12},
                                 .u_max = {25, 12},
                                 .u_reference = {0, 0}},
                  .episodes = 50,
                  .steps = 200};
  const auto pd = [](Values x, Values target) {
    return Vector{25 * (target[0] - x[0]) - 6 * x[2], 12 * (target[1] - x[1]) - 2 * x[3]};
  };
  plant.explorer =
      feedback_explorer({{-1.5, -1.5, -1, -1}, {1.5, 1.5, 1, 1}}, {{{-2, -1.8}, {2, 1.8}}, 20, 60},
                        pd, {6, 3}, {plant.controller.u_min, plant.controller.u_max}, plant.steps);
  Matrix path(314, 4);
  for (int k = 0; k < path.rows(); ++k) {
    const double t = k * plant.dt;
    set_block(path, k, 0,
              {{1.3 * std::sin(2 * t), -1.2 * std::sin(3 * t), 2.6 * std::cos(2 * t),
                -3.6 * std::cos(3 * t)}});
  }
  add_task(plant, Vector(4), {0, 0}, path);
  return plant;
}

// The same arm with Stribeck friction: it peaks at breakaway, which no tanh of the speed does.
TestPlant rough_arm() {
  TestPlant plant = arm();
  plant.name = "rough_arm";
  plant.derivative = [](Values x, Values u, Slope dx) {
    const auto friction = [](double speed) {
      return (1 + 0.6 * std::exp(-4 * speed * speed)) * speed / std::hypot(speed, 0.15);
    };
    const double torque[] = {u[0] - 2 * friction(x[2]), u[1] - 0.8 * friction(x[3])};
    arm_derivative(x, torque, dx);
  };
  plant.substeps = 4;
  return plant;
}

// A wheeled robot that drives round a circle. No linearisation at rest is controllable.
TestPlant unicycle() {
  TestPlant plant{
      .name = "unicycle",
      .columns = {.state = {"x", "y", "heading"}, .input = {"speed", "turn"}, .angle = {"heading"}},
      .states = 3,
      .derivative =
          [](Values x, Values u, Slope dx) {
            dx[0] = u[0] * std::cos(x[2]);
            dx[1] = u[0] * std::sin(x[2]);
            dx[2] = u[1];
          },
      .dt = 0.1,
      .controller = {.horizon = 20,
                     .Q = Matrix::diagonal({10, 10, 1}),
                     .R = Matrix::diagonal({0.1, 0.1}),
                     .u_min = {-1, -1.5},
                     .u_max = {1, 1.5},
                     .u_reference = {0, 0}},
      .episodes = 80,
      .steps = 100};
  log_in_open_loop(plant, {{-2, -2, -std::numbers::pi}, {2, 2, std::numbers::pi}}, 2, 20);
  Matrix circle(200, 3);
  for (int k = 0; k < circle.rows(); ++k) {
    const double heading = 0.5 * k * plant.dt;
    set_block(circle, k, 0, {{1.5 * std::sin(heading), -1.5 * std::cos(heading), heading}});
  }
  add_task(plant, {0.3, -1.9, 0.4}, {0, 0}, circle);
  return plant;
}

// A water heater whose valve acts late. The flow is measured, and the element's heat is hidden.
TestPlant heater() {
  TestPlant plant{
      .name = "heater",
      .columns = {.state = {"outlet"}, .input = {"power"}, .disturbance = {"flow"}},
      .states = 2,
      .derivative =
          [](Values x, Values u, Slope dx) {
            const double transfer = 0.5 * (x[1] - x[0]);
            dx[0] = (transfer - 0.4 * u[1] * (x[0] - 15)) / 8;
            dx[1] = (0.25 * u[0] - transfer) / 4;
          },
      .dt = 1,
      .dead_time = 15,
      .controller =
          {.horizon = 45, .Q = {{1}}, .R = {{0}}, .u_min = {0}, .u_max = {100}, .R_rate = {{0.02}}},
      .episodes = 10,
      .steps = 800,
      .disturbances = HeldLevels{{{0.6}, {1.6}}, 20, 90}};
  log_in_open_loop(plant, {{30, 40}, {55, 80}}, 3, 40);
  add_task(plant, settled(plant, {40, 40}, {40, 1}), {40},
           staircase({{40}, {40}, {40}, {48}, {48}, {35}}, 70),
           staircase({{1}, {1.5}, {0.7}, {0.7}, {1.3}, {1}}, 70));
  return plant;
}

constexpr TestPlant (*kPlants[])() = {van_der_pol, reactor, swing_up, arm,   rough_arm,
                                      unicycle,    motor,   tanks,    heater};

// The simulated state is the plant's own, followed by the inputs that have yet to act, oldest
// first.
Plant simulation_of(const TestPlant& plant) {
  const int m = count(plant.columns.input);
  const auto step = [&plant, m](Values x, Values u) {
    Vector queue = joined(x.subspan(plant.states), u.first(m));
    const Vector acting = joined(Values(queue).first(m), u.subspan(m));
    return joined(
        runge_kutta(plant.derivative, x.first(plant.states), acting, plant.dt, plant.substeps),
        Values(queue).subspan(m));
  };
  return {step, count(plant.columns.measured()), m, angle_indices(plant.columns)};
}

Vector with_pending_inputs(const TestPlant& plant, Vector state, Values held) {
  for (int k = 0; k < plant.dead_time; ++k) state = joined(state, held);
  return state;
}

}  // namespace

Names test_plant_names() {
  Names names;
  for (const auto make : kPlants) names.push_back(make().name);
  return names;
}

TestPlant test_plant(std::string_view name) {
  for (const auto make : kPlants) {
    if (TestPlant plant = make(); plant.name == name) return plant;
  }
  fail("there is no plant \"{}\"; there are {}", name, join(test_plant_names()));
}

double optimum(const TestPlant& plant) {
  std::ifstream file(KEEDMD_OPTIMA);
  return nlohmann::json::parse(file).at(plant.name).get<double>();
}

Experiment collect_logs(const TestPlant& plant, std::uint64_t seed, double noise) {
  const Plant simulation = simulation_of(plant);
  const int n = simulation.measured;
  Experiment experiment{{plant.columns}, {}};
  Random random(seed);
  std::vector<Matrix> outputs;
  for (int e = 0; e < plant.episodes; ++e) {
    Vector start(plant.states);
    const Law law = plant.explorer(random.bits(), start);
    Vector first(simulation.inputs);
    law(0, start, first);
    Scenario scenario{with_pending_inputs(plant, start, first), plant.steps, Matrix(1, n)};
    if (plant.disturbances) scenario.disturbances = plant.disturbances->draw(plant.steps, random);
    const Trajectory run = run_closed_loop(simulation, never_failing(law), scenario, {});
    Episode& episode = experiment.logs.episodes.emplace_back(
        Episode{.states = block(run.states, 0, 0, plant.steps, n), .inputs = run.inputs});
    episode.disturbances = scenario.disturbances;
    for (int k = 0; k < plant.steps; ++k) episode.time.push_back(k * plant.dt);
    outputs.push_back(episode.states);
  }

  const Matrix deviations = centred(stacked(outputs));
  for (const double squares : diagonal_of(transposed_times(deviations, deviations)))
    experiment.noise.push_back(noise * std::sqrt(squares / deviations.rows()));
  for (Episode& episode : experiment.logs.episodes) {
    for (int k = 0; k < plant.steps; ++k) {
      for (int i = 0; i < n; ++i) episode.states(k, i) += experiment.noise[i] * random.normal();
    }
  }
  return experiment;
}

std::vector<Trajectory> run_tasks(const TestPlant& plant, Mpc& mpc, const Vector& noise,
                                  std::uint64_t seed, const std::function<void()>& watch) {
  Plant watched = simulation_of(plant);
  watched.step = [&, step = watched.step](Values x, Values u) {
    if (watch) watch();
    return step(x, u);
  };
  std::vector<Trajectory> runs;
  for (Scenario task : plant.tasks) {
    task.start = with_pending_inputs(plant, task.start, task.initial_input);
    task.noise = noise;
    task.random = Random(seed, 1 + runs.size());
    runs.push_back(run_closed_loop(watched, mpc, task, plant.controller));
  }
  return runs;
}

}  // namespace keedmd::bench
