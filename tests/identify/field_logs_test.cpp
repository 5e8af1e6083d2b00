// Logs as the field gives them, with feedback, loads, noise and encoders, against their plants.
#include <cmath>

#include "linalg/decompose.hpp"
#include "map_logs.hpp"
#include "model/filter.hpp"
#include "support.hpp"

namespace keedmd::testing {
namespace {

ModelData fitted_to(const Logs& logs) {
  const FitOptions options{.horizon = 15, .method = Method::automatic};
  return ModelData::of(fit(logs, quickly(options)).model);
}

// The outputs of the tangent, `steps` samples after a unit step in an input.
Vector step_response(const ModelData& model, int input, int steps) {
  const int size = model.embedding.size();
  const Matrix system = column_range(extended_tangent(model), 1, size + model.embedding.inputs);
  Vector u(model.embedding.inputs);
  u[input] = 1;
  Vector s(size);
  for (int k = model.dead_time.empty() ? 0 : model.dead_time[input]; k < steps; ++k)
    s = times(system, joined(s, u));
  s.resize(model.embedding.measured);
  return s;
}

// A lag with a gain of 2 that acts 4 samples late, under a PI loop and a drifting load.
Logs pi_loop_logs() {
  constexpr int kSamples = 1500;
  Episode run{{}, Matrix(kSamples, 1), Matrix(kSamples, 1)};
  Random random(101);
  double x = 0;
  double load = 0;
  double integral = 0;
  double set_point = 0;
  for (int k = 0; k < kSamples; ++k) {
    if (k % 60 == 20) set_point = random.uniform(-1, 1);
    run.time.push_back(k);
    run.states(k, 0) = x + 0.02 * random.normal();
    const double error = set_point - run.states(k, 0);
    integral += 0.04 * error;
    run.inputs(k, 0) = 0.4 * error + integral;
    load = 0.995 * load + 0.01 * random.normal();
    x = 0.9 * x + 0.2 * (run.inputs(std::max(0, k - 4), 0) + load);
  }
  return {{.state = {"y"}, .input = {"u"}}, {run}};
}

TEST(FieldLogs, APiLoopUnderADriftingLoadGivesTheTruePlant) {
  const ModelData model = fitted_to(pi_loop_logs());
  EXPECT_EQ(model.kind(), Dynamics::linear);
  EXPECT_TRUE(model.feedback);
  EXPECT_TRUE(model.feedthrough.empty());
  EXPECT_EQ(model.embedding.loads, 1);
  EXPECT_EQ(model.dead_time, std::vector{4});
  EXPECT_NEAR(step_response(model, 0, 14)[0], 2 * (1 - std::pow(0.9, 10)), 0.07);
  EXPECT_NEAR(step_response(model, 0, 2000)[0], 2, 0.15);
}

TEST(FieldLogs, APiLoopUnderADriftingLoadGivesTheSensorsNoise) {
  EXPECT_TRUE(near(fitted_to(pi_loop_logs()).summary.noise, Vector{0.02}, 0.0015));
}

TEST(FieldLogs, TheSeventhDigitBarelyMatters) {
  for (Logs logs :
       {pi_loop_logs(), map_logs(heater_map(), {.episodes = 3, .steps = 200, .noise = 0.01})}) {
    const ModelData exact = fitted_to(logs);
    for (Episode& episode : logs.episodes) {
      for (double& value : episode.states.values()) value = rounded(value, 7);
      for (double& value : episode.inputs.values()) value = rounded(value, 7);
    }
    const ModelData coarse = fitted_to(logs);
    EXPECT_EQ(coarse.summary.description, exact.summary.description);
    for (const int steps : {5, 15, 100})
      EXPECT_TRUE(near(step_response(coarse, 0, steps), step_response(exact, 0, steps), 0.02));
  }
}

TEST(FieldLogs, EachPathGetsItsOwnDeadTime) {
  // The input reaches a after 2 samples, and b after 9, by way of the last seven states.
  const MapPlant plant{{.state = {"a", "b"}, .input = {"u"}},
                       Vector(9),
                       1,
                       [](Vector& x, Values u) {
                         x[0] = 0.8 * x[0] + 0.2 * u[0];
                         x[1] = 0.9 * x[1] - 0.3 * x.back();
                         x.pop_back();
                         x.insert(x.begin() + 2, u[0]);
                       },
                       2};
  const ModelData model = fitted_to(map_logs(plant, {.episodes = 1, .steps = 800, .noise = 0.02}));
  EXPECT_EQ(step_response(model, 0, 2)[0], 0);
  EXPECT_NEAR(step_response(model, 0, 3)[0], 0.2, 0.01);
  EXPECT_EQ(step_response(model, 0, 9)[1], 0);
  EXPECT_NEAR(step_response(model, 0, 10)[1], -0.3, 0.01);
  EXPECT_TRUE(near(step_response(model, 0, 500), Vector{1, -3}, 0.05));
}

TEST(FieldLogs, AnIntegratorKeepsRamping) {
  const MapPlant tank{{.state = {"level"}, .input = {"flow"}},
                      {1},
                      1,
                      [](Vector& x, Values u) { x[0] += 0.05 * u[0]; },
                      3};
  const ModelData model = fitted_to(map_logs(tank, {.episodes = 1, .steps = 600, .noise = 0.02}));
  EXPECT_NEAR(step_response(model, 0, 23)[0], 1, 0.02);
  EXPECT_NEAR(step_response(model, 0, 1003)[0], 50, 3);
}

TEST(FieldLogs, AStablePlantGivesAStableModelFromAShortNoisyLog) {
  const MapPlant slow{{.state = {"y"}, .input = {"u"}}, {1, 1}, 1, [](Vector& x, Values u) {
                        x = {0.99 * x[0] + 0.05 * x[1], 0.8 * x[1] + 0.2 * u[0]};
                      }};
  for (const std::uint64_t seed : {100, 101, 102, 103}) {
    const ModelData model =
        fitted_to(map_logs(slow, {.episodes = 1, .steps = 240, .noise = 0.1, .seed = seed}));
    EXPECT_LT(spectral_radius(column_range(extended_tangent(model), 1, model.embedding.size())),
              1 + 1e-6)
        << seed;
  }
}

TEST(FieldLogs, EncodersAloneGiveSecondOrderDynamics) {
  const Model truth = Model::linear(oscillator(), kMapPeriod);
  const MapPlant plant{{.position = {"x"}, .input = {"u"}}, {1, 1}, 2, [&](Vector& x, Values u) {
                         x = column(transpose(truth.simulate(x, as_row(u))), 0);
                       }};
  Logs logs = map_logs(plant, {.episodes = 3, .steps = 300});
  for (Episode& episode : logs.episodes) {
    for (double& position : episode.states.values()) position = std::round(position * 200) / 200;
  }
  const ModelData data = fitted_to(logs);
  const Matrix expected = truth.simulate(Vector{0, 0}, Matrix(60, 1, Vector(60, 1.0)));
  for (const int steps : {2, 10, 30, 60})
    EXPECT_NEAR(step_response(data, 0, steps)[0], expected(steps - 1, 0), 0.005) << steps;

  const Model model = ModelData::wrap(data);
  ASSERT_EQ(model.state_names(), (Names{"x", "x_dot"}));
  const Matrix path = model.simulate(Vector{0.3, 0}, Matrix(20, 1, Vector(20, -1.0)));
  for (int k = 1; k < path.rows(); ++k)
    EXPECT_NEAR(path(k, 1), (path(k, 0) - path(k - 1, 0)) / kMapPeriod, 1e-9);
  EXPECT_LT(path(10, 1), -0.5);
}

TEST(FieldLogs, AnAxisThatWasNotDeclaredKeepsItsFriction) {
  const MapPlant axis{{.state = {"x"}, .input = {"u"}}, {0.1, 0.1}, 1, [](Vector& x, Values u) {
                        for (int part = 0; part < 10; ++part) {
                          const double push = u[0] - 0.5 * x[1] - 0.3 * std::tanh(x[1] / 0.05);
                          x = {x[0] + 0.005 * x[1], x[1] + 0.005 * push};
                        }
                      }};
  const Model model = ModelData::wrap(fitted_to(map_logs(axis, {.episodes = 4, .steps = 400})));
  const Logs other = map_logs(axis, {.episodes = 1, .steps = 400, .seed = 2});
  const auto [least, most] = std::ranges::minmax(other.episodes[0].states.values());
  EXPECT_LT(predict(model, other, {.free_run = true}).rmse[0], 0.05 * (most - least));
}

TEST(FieldLogs, AnExactPolynomialHoldsWellBeyondItsLogs) {
  const auto next = [](double y, double u) { return 0.9 * y - 0.02 * y * y * y + 0.1 * u; };
  const MapPlant plant{{.state = {"y"}, .input = {"u"}}, {1}, 1, [&](Vector& x, Values u) {
                         x[0] = next(x[0], u[0]);
                       }};
  const Model model = ModelData::wrap(fitted_to(map_logs(plant, {})));
  EXPECT_NEAR(model.simulate(Vector{3}, Matrix(1, 1))(0, 0), next(3, 0), 0.01);
}

TEST(FieldLogs, ALinearPlantWithATrimGetsALinearModel) {
  const MapPlant hover{{.position = {"z"}, .velocity = {"w"}, .input = {"thrust"}},
                       {1, 1},
                       2,
                       [](Vector& x, Values u) {
                         x = {x[0] + kMapPeriod * x[1], 0.98 * x[1] + kMapPeriod * u[0]};
                       }};
  for (const double noise : {0.0, 0.01}) {
    Logs logs = map_logs(hover, {.episodes = 5, .noise = noise});
    for (Episode& episode : logs.episodes) {
      episode.states = shifted(episode.states, Vector{50, 0});
      episode.inputs = shifted(episode.inputs, Vector{9.81});
    }
    const Model model = ModelData::wrap(fitted_to(logs));
    EXPECT_EQ(model.dynamics(), Dynamics::linear);
    EXPECT_LE(model.lifted(), 3);
    EXPECT_TRUE(near(model.simulate(Vector{50, 0}, Matrix(20, 1, Vector(20, 9.81))).row(19),
                     Vector{50, 0}, 0.02));
  }
}

// How far the output is from its target after so many steps under a load on the input.
double offset_after(int steps, const MapPlant& plant, const ModelData& model, bool offset_free,
                    double gain = MpcOptions{}.disturbance_gain) {
  Mpc mpc(ModelData::wrap(model), {.horizon = 20,
                                   .Q = {{1}},
                                   .R = {{0}},
                                   .R_rate = {{0.1}},
                                   .offset_free = offset_free,
                                   .disturbance_gain = gain});
  Vector x{0, 0};
  Vector u(1);
  for (int k = 0; k < steps; ++k) {
    EXPECT_EQ(mpc.step(Vector{x[0]}, Vector{0.4}, u), Status::ok);
    plant.step(x, Vector{u[0] + 0.3});
  }
  return std::abs(x[0] - 0.4);
}

TEST(FieldLogs, OffsetFreeRemovesALoadThatTheLogsNeverHad) {
  for (const auto& [plant, kind] :
       {std::pair(lag_map(0), Dynamics::linear), std::pair(heater_map(), Dynamics::nonlinear)}) {
    const ModelData model =
        fitted_to(map_logs(plant, {.episodes = 3, .steps = 200, .noise = 0.01}));
    ASSERT_EQ(model.kind(), kind);
    ASSERT_FALSE(model.process_noise.empty());
    EXPECT_GT(offset_after(3000, plant, model, false), 0.01);
    EXPECT_LT(offset_after(3000, plant, model, true), 1e-5);
  }
}

TEST(FieldLogs, ALargerDisturbanceGainRemovesALoadSooner) {
  const MapPlant plant = lag_map(0);
  for (const int episodes : {3, 20}) {
    const ModelData model =
        fitted_to(map_logs(plant, {.episodes = episodes, .steps = 200, .noise = 0.01}));
    EXPECT_LT(offset_after(150, plant, model, true, 0.1),
              offset_after(150, plant, model, true, 0.02) / 3)
        << episodes;
  }
}

}  // namespace
}  // namespace keedmd::testing
