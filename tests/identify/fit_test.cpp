#include <cmath>
#include <numbers>
#include <stdexcept>

#include "formats/model_file.hpp"
#include "linalg/decompose.hpp"
#include "support.hpp"

namespace keedmd::testing {
namespace {

Logs pendulum_logs(std::uint64_t seed = 1, int episodes = 20) {
  return simulate(built_in_system("pendulum"), {.episodes = episodes, .seed = seed});
}

double error_on(const Model& model, const Logs& logs, int horizon = 10) {
  return predict(model, logs, {.horizon = horizon, .stride = 5}).rmse[0];
}

double dmdc_error(const Logs& training, const Logs& test, int horizon = 10) {
  return error_on(fit(training, {.horizon = horizon, .method = Method::dmdc}).model, test, horizon);
}

void keep_positions(Logs& logs) {
  logs.columns = {.position = {"x"}, .input = {"u"}};
  for (Episode& episode : logs.episodes) episode.states = column_range(episode.states, 0, 1);
}

TEST(Fit, RecoversALinearPlantWithItsEquilibriumFromLogsAlone) {
  const Nominal plant{
      {{-1, 2, 0}, {-2, -1, 1}, {0, 0, -3}}, {{1, 0}, {0, 0}, {1, 2}}, {}, {100, -40, 7}, {20, 30}};
  const Logs logs = linear_logs(plant, 0.1, 10, 100);
  const auto [model, summary] = fit(logs, quickly());
  EXPECT_TRUE(near(model.nominal().A, plant.A, 1e-5));
  EXPECT_TRUE(near(model.nominal().B, plant.B, 1e-5));
  EXPECT_TRUE(near(model.nominal().K, Matrix(2, 3), 0));
  EXPECT_EQ(model.lifted(), 3);  // Nothing beats the linear model here.
  EXPECT_LT(error_on(model, linear_logs(plant, 0.1, 2, 50, 9)), 1e-5);
}

TEST(Fit, FindsTheLoggedFeedbackLawOrElseAStabilisingOne) {
  const Nominal truth = built_in_system("pendulum").nominal;
  Logs logs = pendulum_logs();
  const FitOptions options{.method = Method::dmdc};
  const Nominal found = fit(logs, options).model.nominal();
  EXPECT_TRUE(near(found.K, truth.K, 1));
  EXPECT_TRUE(near(found.A, truth.A, 0.1));
  logs.columns.reference.clear();
  for (Episode& episode : logs.episodes) episode.references = {};
  const auto [model, summary] = fit(logs, options);
  EXPECT_TRUE(mentions(summary.notes, "LQR"));
  EXPECT_LT(spectral_abscissa(truth.A + truth.B * model.nominal().K), 0);
}

TEST(Fit, FindsTheHoverTrim) {
  const Model model =
      fit(simulate(built_in_system("quadrotor"), {.episodes = 15}), {.method = Method::dmdc}).model;
  EXPECT_TRUE(near(model.nominal().u_equilibrium, Vector(2, 9.81 / 2), 0.03));
  EXPECT_NEAR(model.nominal().x_equilibrium[2], 0, 0.01);
}

// A tank drains as the root of its level, and its pump is often off.
TEST(Fit, FindsAnEquilibriumWithinLogsThatOnlyTouchZero) {
  Logs logs{{.state = {"level"}, .input = {"pump"}}};
  Random random(1);
  for (int e = 0; e < 10; ++e) {
    Episode& episode =
        logs.episodes.emplace_back(Episode{.states = Matrix(300, 1), .inputs = Matrix(300, 1)});
    double level = random.uniform(0.02, 2);
    double pump = 0;
    for (int k = 0; k < 300; ++k) {
      if (k % 10 == 0) pump = random.uniform(0, 2);
      episode.states(k, 0) = level;
      episode.inputs(k, 0) = pump;
      level += 0.05 * (pump - std::sqrt(level));
    }
  }
  const Nominal found = fit(logs, {.dt = 1, .method = Method::dmdc}).model.nominal();
  EXPECT_GT(found.x_equilibrium[0], 0.5);
  EXPECT_NEAR(found.u_equilibrium[0], std::sqrt(found.x_equilibrium[0]), 0.02);
}

TEST(Fit, EveryLiftingBeatsDmdcOnThePendulum) {
  const Logs training = pendulum_logs();
  const Logs test = pendulum_logs(2, 5);
  const double baseline = dmdc_error(training, test);
  const CustomFeatures sine{{"sine"},
                            [](Values x, std::span<double> out) { out[0] = std::sin(x[0]); }};
  const std::vector<FitOptions> cases = {
      {.degree = 3},
      {.max_power = 3},
      {.degree = 3, .regression = Regression::elastic_net, .rollout = false},
      {.degree = 1, .custom = sine},
      {.method = Method::edmd, .polynomial = 3},
      {.method = Method::edmd, .radial = 20},
      {.method = Method::edmd, .custom = sine},
      {.method = Method::edmd, .recipe = Recipe::paper, .radial = 40}};
  for (const FitOptions& options : cases) {
    const auto [model, summary] = fit(training, quickly(options));
    EXPECT_LT(error_on(model, test), 0.7 * baseline) << summary.description;
  }
}

TEST(Fit, ABilinearModelCapturesAGainThatDependsOnTheState) {
  System system = built_in_system("pendulum");
  system.derivative = [](Values x, Values u, std::span<double> dx) {
    dx[0] = x[1];
    dx[1] = -2 * x[0] - x[1] + (1 + 0.4 * x[0]) * u[0];
  };
  system.nominal.K = Matrix(1, 2);
  const Logs training = simulate(system, {.episodes = 10});
  const Logs test = simulate(system, {.episodes = 3, .seed = 1});
  const Model model =
      fit(training, {.horizon = 10, .method = Method::dmdc, .dynamics = Dynamics::bilinear}).model;
  EXPECT_NEAR(model.N()[0](1, 0), 0.4 * system.dt, 0.01 * system.dt);
  EXPECT_LT(error_on(model, test), 0.05 * dmdc_error(training, test));
}

TEST(Fit, AutoFindsALateInputFromPositionsAlone) {
  const auto late = [](std::uint64_t seed) {
    Logs logs = linear_logs(oscillator(), 0.1, 10, 150, seed);
    keep_positions(logs);
    for (Episode& e : logs.episodes)
      set_block(e.inputs, 0, 0, row_range(e.inputs, 2, e.inputs.rows() - 2));
    return logs;
  };
  const Model model =
      fit(late(1), quickly({.method = Method::automatic, .dynamics = Dynamics::linear})).model;
  EXPECT_EQ(model.dead_time(), std::vector{2});
  EXPECT_LT(error_on(model, late(2)), 1e-4);
}

TEST(Fit, HandlesEpisodesOfDifferentLengthsAndRatesWithJitter) {
  Logs logs{{.position = {"x"}, .velocity = {"v"}, .input = {"u"}}};
  Random random(1);
  for (int e = 0; e < 8; ++e) {
    const int samples = 300 + 100 * e;
    Episode episode{Vector(samples), Matrix(samples, 2), Matrix(samples, 1)};
    for (int k = 0; k + 1 < samples; ++k) {
      const double step = (e % 2 == 0 ? 0.02 : 0.005) * random.uniform(0.8, 1.2);
      episode.time[k + 1] = episode.time[k] + step;
      episode.inputs(k, 0) = std::sin((2 + e) * episode.time[k]) + 0.3 * random.normal();
      set_block(episode.states, k + 1, 0,
                Model::linear(oscillator(), step)
                    .simulate(episode.states.row(k), row_range(episode.inputs, k, 1)));
    }
    logs.episodes.push_back(episode);
  }
  const Model model = fit(logs, quickly()).model;
  EXPECT_NEAR(model.dt(), 0.02, 3e-4);
  EXPECT_TRUE(near(model.nominal().A, oscillator().A, 0.05));
  EXPECT_TRUE(near(model.nominal().B, oscillator().B, 0.05));
}

TEST(Fit, EstimatesSensorNoiseAndLeavesCleanLogsAlone) {
  const System system = built_in_system("pendulum");
  const Logs noisy = simulate(system, {.episodes = 20, .sensor_noise = {0.01, 0.05}});
  const auto [model, summary] = fit(noisy, quickly({.degree = 3}));
  ASSERT_EQ(summary.noise.size(), 2U);
  EXPECT_NEAR(summary.noise[0], 0.01, 0.002);
  EXPECT_NEAR(summary.noise[1], 0.05, 0.01);
  const Logs test = pendulum_logs(2, 5);
  EXPECT_LT(error_on(model, test),
            error_on(fit(noisy, quickly({.degree = 3, .smooth = false})).model, test));
  EXPECT_TRUE(fit(pendulum_logs(), quickly({.degree = 1})).summary.noise.empty());
}

TEST(Fit, GivesTheSameModelForTheSameSeedOnAnyNumberOfThreads) {
  const Logs logs = pendulum_logs(1, 10);
  FitOptions options = quickly({.seed = 4, .degree = 3});
  options.network.batch = 128;
  const std::string first = format_model(fit(logs, options).model);
  options.threads = 1;
  const Model alone = fit(logs, options).model;
  EXPECT_EQ(format_model(alone), first);
  options.seed = 5;
  EXPECT_NE(fit(logs, options).model.A(), alone.A());
}

TEST(Fit, DoesNotDependOnUnits) {
  const Logs logs = pendulum_logs();
  const auto relative_error = [&](const Vector& units, double input_unit) {
    Logs converted = logs;
    converted.columns = {.state = {"a", "b"}, .input = {"u"}};
    for (Episode& episode : converted.episodes) {
      episode.states = scaled({}, episode.states, units);
      episode.references = scaled({}, episode.references, units);
      episode.inputs = input_unit * episode.inputs;
    }
    return error_on(fit(converted, quickly({.degree = 3})).model, converted) / units[0];
  };
  const double plain = relative_error({1, 1}, 1);
  EXPECT_NEAR(relative_error({1e-6, 1e6}, 1e3) / plain, 1, 0.01);
  EXPECT_NEAR(relative_error({1e6, 1e-6}, 1e-5) / plain, 1, 0.01);
}

TEST(Fit, AWrappedAngleGivesTheModelOfTheUnwrappedOne) {
  Logs logs = pendulum_logs();
  logs.columns.angle = {"theta"};
  const FitOptions options = quickly({.method = Method::edmd, .polynomial = 2});
  const Model model = fit(logs, options).model;
  EXPECT_TRUE(mentions(model.lifted_names(), "sin(theta)"));
  const auto wrapped = [](double angle) {
    return angle < 0 ? angle + 2 * std::numbers::pi : angle;
  };
  for (Episode& episode : logs.episodes) {
    for (int k = 0; k < episode.states.rows(); ++k)
      episode.states(k, 0) = wrapped(episode.states(k, 0));
  }
  EXPECT_NEAR(error_on(fit(logs, options).model, logs) / error_on(model, logs), 1, 0.01);
  Mpc mpc(model, built_in_system("pendulum").controller);
  Vector u(1);
  ASSERT_EQ(mpc.step(Vector{wrapped(-0.3), 0}, {}, u), Status::ok);
  EXPECT_NEAR(mpc.plan().states(0, 0), -0.3, 1e-12);
}

// The logs linger near π, and the plant rests at 0.
TEST(Fit, TakesAnglesOnTheTurnThatPredictionDoes) {
  Logs logs{{.state = {"angle"}, .angle = {"angle"}}};
  for (const double start : {3.0, -3.1, 3.05, 2.9, -2.95, 3.1}) {
    Episode& episode =
        logs.episodes.emplace_back(Episode{.states = Matrix(60, 1), .inputs = Matrix(60, 0)});
    for (int k = 0; k < 60; ++k) episode.states(k, 0) = start * std::pow(0.995, k);
  }
  logs.episodes.push_back({.states = 0.01 * logs.episodes[1].states, .inputs = Matrix(60, 0)});
  const Model model = fit(logs, {.dt = 1, .horizon = 5, .method = Method::dmdc}).model;
  const Prediction prediction = predict(model, logs);
  EXPECT_FALSE(mentions(prediction.warnings, "outside the training range"));
  EXPECT_LT(prediction.rmse[0], 0.05);
}

TEST(Predict, RefusesTheModelsColumnsInAnotherOrder) {
  Logs logs = pendulum_logs(3, 1);
  std::swap(logs.columns.position, logs.columns.velocity);
  EXPECT_REFUSED(predict(fixture("keedmd"), logs), "in the order theta_dot, theta");
}

TEST(Lifting, BeyondTheTrainingRangeOnlyItsLinearPartGoesOn) {
  const Model model = fixture("keedmd");
  const Matrix z = model.lift({{10, 0}, {20, 0}});
  const Matrix change = row_range(z, 1, 1) - row_range(z, 0, 1);
  EXPECT_GT(change(0, 2), 10);  // c1, which is theta over a spread of less than one.
  EXPECT_TRUE(near(column_range(change, 3, z.cols() - 3), Matrix(1, z.cols() - 3), 1e-12));
}

TEST(Predict, UsesNothingFromTheFuture) {
  Logs logs = pendulum_logs(3, 1);
  logs.columns = fixture("bilinear").columns();
  Episode& episode = logs.episodes[0];
  episode = {episode.time, column_range(episode.states, 0, 1), episode.inputs};
  Random random(1);
  for (int k = 1; k < count(episode.time); ++k) episode.time[k] += 0.002 * random.uniform(-1, 1);
  const auto rollouts = [&] {
    return predict(fixture("bilinear"), logs, {.horizon = 5, .keep_rollouts = true}).rollouts;
  };
  const auto before = rollouts();
  for (int k = 0; k < count(episode.time); ++k)
    episode.states(k, 0) += episode.time[k] > 1 ? 0.5 : 0;
  const auto after = rollouts();
  for (int w = 0; w < count(before); ++w) {
    if (before[w].start <= 100) {
      EXPECT_EQ(before[w].states, after[w].states) << before[w].start;
    }
  }
  EXPECT_NE(before.back().states, after.back().states);
}

TEST(Predict, AgreesWithSimulateAndCountsItsWindows) {
  const Model model = fixture("keedmd");
  const Logs logs = pendulum_logs(3, 2);
  const Prediction prediction =
      predict(model, logs, {.horizon = 20, .stride = 30, .keep_rollouts = true});
  EXPECT_EQ(prediction.windows, 14);
  double squares = 0;
  for (const Rollout& window : prediction.rollouts) {
    const Episode& episode = logs.episodes[window.episode];
    const Matrix expected = model.simulate(episode.states.row(window.start),
                                           row_range(episode.inputs, window.start, 20));
    EXPECT_TRUE(near(window.states, expected, 1e-10));
    const Vector error = column(expected - row_range(episode.states, window.start + 1, 20), 1);
    squares += dot(error, error);
  }
  EXPECT_NEAR(prediction.rmse[1], std::sqrt(squares / (14 * 20)), 1e-10);
  EXPECT_REFUSED(predict(model, logs, {.horizon = 201}), "allows 200 steps");
}

TEST(Diagnostics, WarnOfPoorExcitation) {
  System system = built_in_system("pendulum");
  system.planner = {};
  const FitOptions options{.method = Method::dmdc, .nominal = system.nominal};
  EXPECT_FALSE(mentions(fit(simulate(system, {.episodes = 10}), options).summary.warnings,
                        "poorly excited"));
  system.exploration = 0.01;
  EXPECT_TRUE(mentions(fit(simulate(system, {.episodes = 10}), options).summary.warnings,
                       "poorly excited"));
}

TEST(Diagnostics, WarnOfStatesOutsideTheTrainingRange) {
  Logs logs = pendulum_logs(3, 1);
  EXPECT_TRUE(predict(fixture("keedmd"), logs).warnings.empty());
  logs.episodes[0].states = shifted(logs.episodes[0].states, Vector{10, 0});
  EXPECT_TRUE(
      mentions(predict(fixture("keedmd"), logs).warnings, "theta is outside the training range"));
}

// With noisy states under feedback, an unregularised rollout fit reads the state out of the input.
TEST(Diagnostics, WarnOfAModelThatControlsBadly) {
  const System system = built_in_system("cart-pole");
  const Logs logs = simulate(system, {.episodes = 20, .sensor_noise = {0.001, 0.002, 0.01, 0.02}});
  const auto [model, summary] = fit(logs, {.horizon = 40,
                                           .method = Method::edmd,
                                           .nominal = system.nominal,
                                           .polynomial = 5,
                                           .ridge = 0,
                                           .rollout = true,
                                           .smooth = false});
  EXPECT_TRUE(mentions(summary.warnings, "control badly"));

  const Matrix reference = system.reference_from(system.task_start).value();
  Mpc lifted(model, system.controller);
  Mpc linear(fit(logs, {.horizon = 40, .method = Method::dmdc}).model, system.controller);
  EXPECT_GT(track(system, reference, lifted).cost, track(system, reference, linear).cost);
}

TEST(Diagnostics, WarnWhenNothingPredicts) {
  Logs logs = linear_logs(oscillator(), 0.1, 10, 100);
  Random random(1);
  for (Episode& episode : logs.episodes) episode.states = random_matrix(101, 2, random);
  EXPECT_TRUE(
      mentions(fit(logs, quickly({.method = Method::edmd})).summary.warnings, "predicts poorly"));
}

// A limit cycle is not conjugate to a linear system, so h can only cancel x.
TEST(Diagnostics, WarnWhenTheDiffeomorphismCollapses) {
  System system = built_in_system("analytic");
  system.derivative = [](Values x, Values /*u*/, std::span<double> dx) {
    dx[0] = x[1];
    dx[1] = 2 * (1 - x[0] * x[0]) * x[1] - x[0];
  };
  const Logs logs = simulate(system, {.episodes = 15});
  const Summary summary = fit(logs, {.horizon = 10,
                                     .nominal = system.nominal,
                                     .degree = 1,
                                     .network = {.width = 16, .steps = 500, .penalty = 0}})
                              .summary;
  EXPECT_TRUE(mentions(summary.warnings, "folds over"));
  EXPECT_FALSE(mentions(summary.warnings, "network.penalty"));  // It was given.
  EXPECT_REFUSED(fit(logs), "use the method edmd or auto");
  EXPECT_EQ(fit(logs, quickly({.method = Method::automatic})).summary.method, "edmd");
}

TEST(Diagnostics, WarnWhenANonlinearModelWouldPredictFarBetter) {
  const Logs logs = simulate(built_in_system("swing-up"), {.episodes = 10});
  EXPECT_TRUE(mentions(fit(logs, quickly()).summary.warnings, "--dynamics nonlinear"));
  EXPECT_TRUE(fit(linear_logs(oscillator(), 0.1, 10, 100), quickly()).summary.warnings.empty());
}

TEST(Diagnostics, WarnOfAStateThatWasNotLogged) {
  Logs logs = linear_logs(oscillator(), 0.1, 10, 100);
  keep_positions(logs);
  logs.columns = {.state = {"x"}, .input = {"u"}};
  EXPECT_TRUE(mentions(fit(logs, quickly({.method = Method::edmd})).summary.warnings,
                       "a state that was not logged"));
}

TEST(Diagnostics, AdviseOnlyWhatWasNotGivenAndWouldHelp) {
  const auto warnings = [](const Logs& logs, const FitOptions& options) {
    return fit(logs, options).summary.warnings;
  };
  Logs noise = linear_logs(oscillator(), 0.1, 10, 100);
  Random random(1);
  for (Episode& episode : noise.episodes) episode.states = random_matrix(101, 2, random);
  Names found = warnings(noise, {.method = Method::dmdc});
  EXPECT_TRUE(mentions(found, "--method auto") && mentions(found, "shorter horizon"));
  // The method auto was given, would be refused, or could not search.
  for (const FitOptions& options :
       {FitOptions{.method = Method::automatic, .dynamics = Dynamics::linear, .output_delays = 0},
        FitOptions{.method = Method::edmd, .recipe = Recipe::paper, .radial = 5},
        FitOptions{.method = Method::edmd, .polynomial = 2}}) {
    found = warnings(noise, quickly(options));
    EXPECT_TRUE(mentions(found, "predicts poorly"));
    EXPECT_FALSE(mentions(found, "auto") || mentions(found, "shorter horizon"));
  }

  const Logs linear = linear_logs(oscillator(), 0.1, 10, 100);
  found =
      warnings(linear, quickly({.method = Method::dmdc, .nominal = {.x_equilibrium = {50, 0}}}));
  EXPECT_TRUE(mentions(found, "outside the training range"));
  EXPECT_FALSE(mentions(found, "x_equilibrium"));

  // So large a penalty spoils the model, and the plant's linearity leaves no other to advise.
  for (const Method method : {Method::dmdc, Method::edmd}) {
    FitOptions options = quickly(
        {.method = method, .regression = Regression::elastic_net, .ridge = 1, .rollout = false});
    if (method == Method::edmd) options.polynomial = 2;
    found = warnings(linear, options);
    EXPECT_TRUE(mentions(found, "A plain linear fit predicts"));
    EXPECT_FALSE(mentions(found, "dmdc") || mentions(found, "nonlinear"));
  }
}

TEST(Fit, CanBeCancelledFromItsProgress) {
  int calls = 0;
  FitOptions options = quickly();
  options.progress = [&](std::string_view stage, double /*done*/) {
    if (stage == "comparing liftings" && ++calls == 3) throw std::range_error("enough");
  };
  EXPECT_THROW(fit(pendulum_logs(), options), std::range_error);
  EXPECT_EQ(calls, 3);
}

TEST(Fit, RefusesByName) {
  const Logs good = linear_logs(oscillator(), 0.1, 3, 60);
  const auto with = [&](const std::function<void(Episode&)>& change,
                        const FitOptions& options = {}) {
    Logs logs = good;
    for (Episode& episode : logs.episodes) change(episode);
    fit(logs, options);
  };
  Nominal unstable = oscillator();
  unstable.K = {{5, 0}};
  EXPECT_REFUSED(fit(good, {.nominal = unstable}), "A + B K is not stable");
  EXPECT_REFUSED(fit(good, {.nominal = {.B = {{0, 2}}}}), "B is 1 x 2, but must be 2 x 1");
  EXPECT_REFUSED(fit(good, {.horizon = 61}), "longest stretch");
  EXPECT_REFUSED(fit(good, {.method = Method::edmd, .radial = 200}),
                 "too few samples for this lifting");
  EXPECT_REFUSED(fit(good, {.degree = 0}), "degree is 0");
  EXPECT_REFUSED(fit(good, {.method = Method::dmdc, .degree = 2}), "dmdc has no lifting");
  EXPECT_REFUSED(fit(linear_logs(oscillator(), 0.1, 1, 5)), "too few samples");
  EXPECT_REFUSED(with([](Episode& e) { e.inputs = Matrix(61, 1); }), "\"u0\" is constant");
  EXPECT_REFUSED(with([](Episode& e) { e.inputs = column_range(e.states, 0, 1); }),
                 "are duplicates");
  EXPECT_REFUSED(with([](Episode& e) { e.states = transpose(e.states); }), "rows are samples");
  EXPECT_REFUSED(with([](Episode& e) { e.time[7] = 0; }), "time must ascend");
  EXPECT_REFUSED(with([](Episode& e) { e.time.clear(); }), "the period is unknown");
  EXPECT_REFUSED(with([](Episode& e) { e.states(9, 0) = 1e200; }, {.despike = false}), "too large");
}

}  // namespace
}  // namespace keedmd::testing
