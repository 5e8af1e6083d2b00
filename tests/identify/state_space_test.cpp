// Nonlinear models, hidden states, dead time and feedthrough, against the equations that made the
// logs.
#include <cmath>
#include <numbers>

#include "formats/model_file.hpp"
#include "identify/state_space/first_guess.hpp"
#include "identify/state_space/prediction_error.hpp"
#include "identify/state_space/terms.hpp"
#include "identify/state_space/timing.hpp"
#include "map_logs.hpp"
#include "support.hpp"

namespace keedmd::testing {
namespace {

FitOptions automatically(FitOptions options = {}) {
  options.method = Method::automatic;
  if (options.horizon == 0) options.horizon = 15;
  return quickly(options);
}

double free_run_error(const Model& model, const Logs& logs) {
  return predict(model, logs, {.free_run = true}).rmse[0];
}

Runs runs_of(const Logs& logs) {
  Runs runs;
  for (const Episode& episode : logs.episodes) runs.push_back({episode.states, episode.inputs, {}});
  return runs;
}

TEST(Terms, FindsExactlyThoseOfAPolynomial) {
  Random random(1);
  const TermProblem problem{
      random_matrix(4, 600, random), Vector(4, 1.0), Vector(600, 1.0), {{}, {0}, {1}, {2}, {3}}};
  const Matrix& v = problem.variables;
  Vector target(600);
  for (int k = 0; k < 600; ++k) {
    target[k] = 2 + v(1, k) + v(0, k) * v(0, k) * v(3, k) * (1 + 0.1 * v(2, k) * v(2, k)) -
                0.5 * v(1, k) * v(2, k);
  }
  std::vector<Monomial> terms = choose_terms(problem, target, 20);
  std::sort(terms.begin(), terms.end());
  EXPECT_EQ(terms, (std::vector<Monomial>{{0, 0, 2, 2, 3}, {0, 0, 3}, {1, 2}}));

  for (double& value : target) value = random.normal();
  EXPECT_TRUE(choose_terms(problem, target, 20).empty());
}

TEST(PredictionErrorTest, ItsGradientIsThatOfTheLoss) {
  MarkedRuns data{
      runs_of(map_logs(heater_map(), {.episodes = 2, .steps = 80, .noise = 0.05})), {}, {1.0}};
  Random random(2);
  for (detail::Run& run : data.runs) {
    run.x = side_by_side(run.x, random_matrix(run.samples(), 1, random));
    data.fold.emplace_back(run.samples(), -1);
  }
  StateSpace model = first_guess(data.runs, windows(data.runs, 1, 1), {1, 1, true}, {});
  model.add_units(3, 0, random);
  model.add_monomials(2);
  for (double* parameter : parameters_of(model)) *parameter += 0.02 * random.normal();

  const PredictionError error(data, plan_segments(model, data.runs, {5, 10, 1000}), kNoFold);
  const Matrix ones(kRanges, 1, Vector(kRanges, 1.0));
  const auto loss = [&] {
    return dot(error.evaluate(model, 0.3 * ones).training.huber.values(), ones.values());
  };
  const Matrix gradient = error.linearize(model, 0.3 * ones, ones).gradient;
  Vector differences;
  for (double* parameter : parameters_of(model)) {
    *parameter += 1e-6;
    const double above = loss();
    *parameter -= 2e-6;
    differences.push_back((above - loss()) / 2e-6);
    *parameter += 1e-6;
  }
  EXPECT_GT(max_abs(gradient), 1);
  EXPECT_TRUE(near(gradient.values(), differences, 1e-4 * max_abs(gradient)));
}

TEST(NonlinearFit, LearnsAPendulumOverWholeTurns) {
  const Logs logs = map_logs(pendulum_map(), {});
  const Model model = fit(logs, automatically()).model;
  ASSERT_EQ(model.dynamics(), Dynamics::nonlinear);
  EXPECT_TRUE(mentions(model.summary().notes, "multiply-adds"));

  // Ten turns beyond anything logged, and through the file.
  Vector x{0.5 + 20 * std::numbers::pi, -1};
  const Matrix u{{1}, {-2}, {0.5}, {2}};
  const Matrix predicted = parse_model(format_model(model), "", {}).simulate(x, u);
  for (int k = 0; k < u.rows(); ++k) pendulum_map().step(x, u.row(k));
  EXPECT_TRUE(near(predicted.row(3), x, 1e-6));
  EXPECT_EQ(model.A().rows(), model.lifted());
  EXPECT_EQ(model.lift({{0.1, 0.2}}).cols(), model.lifted());
}

TEST(NonlinearFit, FindsTheStepOfCoulombFriction) {
  MapPlant plant = pendulum_map();
  plant.columns = {
      .position = {"theta"}, .velocity = {"omega"}, .input = {"u"}, .angle = {"theta"}};
  plant.step = [](Vector& x, Values u) {
    pendulum_map().step(x, Vector{u[0] - 1.5 * std::tanh(x[1] / 0.2)});
  };
  const Model model = fit(map_logs(plant, {.episodes = 30}), automatically()).model;
  for (const double speed : {-1.0, -0.2, 0.1, 0.3}) {
    Vector x{0.4, speed};
    const Matrix predicted = model.simulate(x, {{1}});
    plant.step(x, Vector{1});
    EXPECT_TRUE(near(predicted.row(0), x, 1e-3)) << speed;
  }
}

TEST(NonlinearFit, IsExactAwayFromAHardStop) {
  MapPlant plant = pendulum_map();
  plant.step = [](Vector& x, Values u) {
    pendulum_map().step(x, u);
    x[1] = std::clamp(x[1], -5.0, 5.0);
  };
  const Model model = fit(map_logs(plant, {.episodes = 30}), automatically()).model;
  Vector x{1, -2};
  const Matrix predicted = model.simulate(x, {{3}});
  plant.step(x, Vector{3});
  EXPECT_TRUE(near(predicted.row(0), x, 1e-3));
  EXPECT_LT(model.simulate(Vector{1, 4.9}, Matrix(5, 1, Vector(5, 5.0)))(4, 1), 5.8);
}

TEST(NonlinearFit, IsTheSameOnAnyNumberOfThreads) {
  const Logs logs = map_logs(pendulum_map(), {.episodes = 5, .noise = 0.01});
  EXPECT_EQ(format_model(fit(logs, automatically({.threads = 1})).model),
            format_model(fit(logs, automatically({.threads = 2})).model));
}

TEST(NonlinearFit, KeepsALinearModelForALinearPlant) {
  EXPECT_EQ(fit(linear_logs(oscillator(), 0.1, 10, 100), automatically()).model.dynamics(),
            Dynamics::linear);
}

TEST(Process, GetsItsHiddenStateItsDeadTimeAndItsOffset) {
  const MapPlant plant = lag_map(25);
  const Model model = fit(map_logs(plant, {.episodes = 5, .steps = 300}), automatically()).model;
  EXPECT_EQ(model.dynamics(), Dynamics::linear);
  EXPECT_EQ(model.dead_time(), std::vector{25});
  const std::vector<std::complex<double>> poles = model.eigenvalues();
  ASSERT_EQ(poles.size(), 3U);  // The constant's is 1.
  EXPECT_NEAR(poles[1].real(), 0.9, 1e-4);
  EXPECT_NEAR(poles[2].real(), 0.7, 1e-4);
  EXPECT_LT(free_run_error(model, map_logs(plant, {.episodes = 2, .steps = 300, .seed = 9})), 1e-3);
}

TEST(Process, IsPredictedToTheNoiseWhetherItsOutputIsAStateOrAPosition) {
  for (const bool position : {false, true}) {
    MapPlant plant = heater_map();
    if (position) std::swap(plant.columns.state, plant.columns.position);
    const Model model =
        fit(map_logs(plant, {.episodes = 6, .steps = 450, .noise = 0.01}), automatically()).model;
    EXPECT_LT(free_run_error(
                  model, map_logs(plant, {.episodes = 2, .steps = 300, .noise = 0.01, .seed = 9})),
              0.012);
  }
}

TEST(Process, AFreeRunReadsNothingAfterItsFirstSamples) {
  const Model model = fit(map_logs(lag_map(0), {.noise = 0.01}), automatically()).model;
  Logs logs = map_logs(lag_map(0), {.episodes = 1, .seed = 9});
  const PredictOptions options{.keep_rollouts = true, .free_run = true, .skip = 20};
  const Rollout before = predict(model, logs, options).rollouts.at(0);
  EXPECT_EQ(before.start, 19);
  EXPECT_EQ(before.states.rows(), logs.episodes[0].states.rows() - 20);
  for (int k = 20; k < logs.episodes[0].states.rows(); ++k) logs.episodes[0].states(k, 0) = 0;
  EXPECT_EQ(predict(model, logs, options).rollouts.at(0).states, before.states);
  EXPECT_REFUSED(predict(model, logs, {.horizon = 5, .free_run = true}), "no horizon");
  EXPECT_REFUSED(predict(model, logs, {.free_run = true, .skip = 1000}), "skip fewer");
}

TEST(Timing, FindsALongDeadTimeUnderNoiseAndNoneWhereThereIsNone) {
  for (const int late : {0, 3, 220}) {
    const int found =
        find_dead_time(
            runs_of(map_logs(lag_map(late), {.episodes = 3, .steps = 1500, .noise = 0.01})))
            .at(0);
    EXPECT_LE(found, late);
    EXPECT_GE(found, late - 1);
  }
}

TEST(Timing, PredictsWithFeedthrough) {
  const auto direct = [](std::uint64_t seed) {
    Logs logs = map_logs(lag_map(0), {.seed = seed});
    for (Episode& episode : logs.episodes) episode.states += 0.4 * episode.inputs;
    return logs;
  };
  const Model model = fit(direct(1), automatically()).model;
  EXPECT_NEAR(ModelData::of(model).feedthrough(0, 0), 0.4, 1e-4);
  EXPECT_LT(free_run_error(model, direct(9)), 1e-3);
}

TEST(Timing, DoesNotTakeFeedbackForFeedthrough) {
  detail::Run run{Matrix(3000, 1), Matrix(3000, 1), {}};
  Random random(3);
  for (int k = 0; k + 1 < run.samples(); ++k) {
    run.u(k, 0) = -0.5 * run.x(k, 0) + 0.3 * random.normal();
    run.x(k + 1, 0) = 0.9 * run.x(k, 0) + 0.3 * run.u(k, 0) + random.normal();
  }
  EXPECT_TRUE(find_feedthrough({run}, {0}).empty());
}

TEST(Process, OptionsAreRefusedByName) {
  const Logs logs = map_logs(lag_map(0), {});
  EXPECT_REFUSED(fit(logs, {.dead_time = {1, 2}}), "dead_time has 2 entries");
  EXPECT_REFUSED(fit(logs, {.dead_time = {-1}}), "dead_time");
  EXPECT_REFUSED(fit(logs, {.dead_time = {500}}), "leaves nothing");
  EXPECT_REFUSED(fit(logs, {.dynamics = Dynamics::bilinear, .hidden_states = 1}), "hidden_states");
  EXPECT_REFUSED(fit(logs, {.method = Method::dmdc, .dynamics = Dynamics::nonlinear}),
                 "dmdc is linear");
  EXPECT_REFUSED(fit(logs, {.mpc = MpcOptions{.Q = Matrix::identity(3), .R = {{1}}}}),
                 "Q is 3 x 3");
}

TEST(ModelFile, ADamagedNonlinearMapIsRefused) {
  const ModelData good =
      ModelData::of(fit(map_logs(pendulum_map(), {.episodes = 5}), automatically()).model);
  const auto reread = [&](const std::function<void(NonlinearMap&)>& damage) {
    ModelData data = good;
    damage(data.nonlinear);
    parse_model(format_model(ModelData::wrap(std::move(data))), "model.json", {});
  };
  EXPECT_REFUSED(reread([](NonlinearMap& map) { map.entries.back() = 9999; }), "nonlinear.entries");
  EXPECT_REFUSED(reread([](NonlinearMap& map) { map.row_starts[1] = 9999; }), "row_starts");
  EXPECT_REFUSED(reread([](NonlinearMap& map) { map.factors = {9999, 0}; }), "nonlinear.");
  EXPECT_REFUSED(reread([](NonlinearMap& map) { map.gain.pop_back(); }), "nonlinear.gain");
}

}  // namespace
}  // namespace keedmd::testing
