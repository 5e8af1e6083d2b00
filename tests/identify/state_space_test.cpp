// Nonlinear models, hidden states, dead time and feedthrough, against the equations that made the
// logs.
#include <cmath>
#include <numbers>

#include "formats/model_file.hpp"
#include "identify/state_space/feedback.hpp"
#include "identify/state_space/likelihood/likelihood.hpp"
#include "identify/state_space/likelihood/plausibility.hpp"
#include "identify/state_space/proposers/terms.hpp"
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
  const Matrix v = random_matrix(4, 600, random);
  const Vector weights(600, 1.0);
  const TermProblem problem{v,  std::vector<bool>(4),     weights,
                            {}, {{}, {0}, {1}, {2}, {3}}, std::log(600) / 2};
  Vector target(600);
  for (int k = 0; k < 600; ++k) {
    target[k] = 2 + v(1, k) + v(0, k) * v(0, k) * v(3, k) * (1 + 0.1 * v(2, k) * v(2, k)) -
                0.5 * v(1, k) * v(2, k);
  }
  std::vector<Monomial> terms;
  for (const ChosenTerm& term : choose_terms(problem, target, 20)) terms.push_back(term.factors);
  std::sort(terms.begin(), terms.end());
  EXPECT_EQ(terms, (std::vector<Monomial>{{0, 0, 2, 2, 3}, {0, 0, 3}, {1, 2}}));

  for (double& value : target) value = random.normal();
  EXPECT_TRUE(choose_terms(problem, target, 20).empty());
}

TEST(Plausibility, ChargesModesThatOutlastTheLogsAndAbruptResponses) {
  Records records;
  records.segments = {{0, 0, 999}};
  const auto charge = [&](const Matrix& tangent, int integrators = 0) {
    return implausibility({.outputs = 1, .states = tangent.rows(), .integrators = integrators},
                          tangent, records);
  };
  // A time constant of a quarter of the logs costs ln 1000 · ln 2.
  EXPECT_NEAR(charge({{1 - 1 / 250.0, 0}}), 4.79, 0.1);
  EXPECT_NEAR(charge({{0.8 * 0.996, 0.6 * 0.996, 0}, {-0.6 * 0.996, 0.8 * 0.996, 0}}), 9.58, 0.2);
  EXPECT_NEAR(charge({{1, 0}}, 1), 0, 1e-9);
  EXPECT_NEAR(charge({{0, 30}}), 30 * 30 / 2.0, 0.1);
}

// A model of the heater with a parameter of every role, and the records that it is judged on.
class LikelihoodTest : public ::testing::Test {
 protected:
  LikelihoodTest() {
    records.runs = runs_of(map_logs(heater_map(), {.episodes = 2, .steps = 200, .noise = 0.05}));
    records.centre = {0, 0};
    records.gain = {1, 1};
    records.spread = {0.5};
    records.resolution = {1e-6};
    records.segments = {{0, 0, 199}, {1, 0, 199}};
    records.fold.assign(2, std::vector<int>(200, -1));
    for (int k = 50; k < 80; ++k) records.fold[0][k] = 0;
    records.horizon = 5;

    const Variable u = model.tap({0, 0});
    const Variable load = model.add_load(0.01, 1000);
    add(0, {}, 0.01);
    add(0, {kOutput}, 0.85);
    add(0, {kHidden}, 0.3);
    add(0, {load}, 0.2);
    add(1, {kHidden}, 0.7);
    add(1, {u}, 0.25);
    add(1, {model.tap({0, 2, true})}, 0.05);
    const int shock = model.add_shock(0, 0.02);
    model.parameters.push_back(
        {.role = Parameter::loading, .row = 1, .value = 0.4, .column = shock});
    model.add_shock(1, 0.03);
    add_sensors(model, records, Vector{0.07}, {{0.02}});
    complete_starts(model, records);
    const SteadyKalman filter = Likelihood(model, records).evaluate(model).filter;
    model.gain = filter.gain;
    model.innovation = filter.innovation;
  }

  void add(int row, Factors factors, double value) {
    model.add_term(row, std::move(factors), value, Parameter::kept);
  }

  // The gradient is that with the starts at their best, so they are moved there first.
  void expect_gradient_of_loss(const LossOptions& options) {
    const Likelihood likelihood(model, records, options);
    Quadratic quadratic;
    for (int round = 0; round < 40; ++round) {
      quadratic = likelihood.linearize(model, likelihood.evaluate(model));
      for (int s = 0; s < count(model.starts); ++s) {
        for (int i = 0; i < count(model.starts[s]); ++i)
          model.starts[s][i] += quadratic.starts[s](i, count(quadratic.free));
      }
    }
    ASSERT_EQ(quadratic.free.size(), model.parameters.size());
    for (int i = 0; i < count(model.parameters); ++i) {
      const auto loss = [&](double nudge) {
        StateSpace nudged = model;
        nudged.parameters[i].value += nudge;
        return likelihood.evaluate(nudged).total;
      };
      const double slope = (loss(1e-6) - loss(-1e-6)) / 2e-6;
      EXPECT_GT(std::abs(slope), 0.01) << i;
      EXPECT_NEAR(quadratic.gradient(i, 0), slope, 1e-3 * (1 + std::abs(slope))) << i;
    }
  }

  static constexpr Variable kOutput{Variable::state, 0};
  static constexpr Variable kHidden{Variable::state, 1};
  Records records;
  StateSpace model{.outputs = 1, .states = 2};
};

TEST_F(LikelihoodTest, ItsGradientIsThatOfTheLossForALinearModel) {
  expect_gradient_of_loss({});
  expect_gradient_of_loss({.held_out = 0});
  expect_gradient_of_loss({.rollouts = 0.3});
}

TEST_F(LikelihoodTest, ItsGradientIsThatOfTheLossForANonlinearModel) {
  add(0, {kOutput, kOutput, kOutput}, -0.08);
  add(1, {kHidden, model.tap({0, 0})}, 0.03);
  add(0, {{Variable::unit, 0}}, 0.05);
  model.parameters.push_back({Parameter::weight, 0, {kHidden}, 0.8});
  model.parameters.push_back({Parameter::weight, 0, {}, -0.2});
  expect_gradient_of_loss({});
  expect_gradient_of_loss({.rollouts = 0.3});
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
  EXPECT_TRUE(near(ModelData::of(model).feedthrough, {{0.4}}, 1e-4));
  EXPECT_LT(free_run_error(model, direct(9)), 1e-3);
}

// y⁺ = 0.9 y + 0.3 u + noise, under u = −gain · y + noise, and logged with this feedthrough.
Runs loop_runs(double gain, double feedthrough) {
  detail::Run run{Matrix(3000, 1), Matrix(3000, 1), {}};
  Random random(3);
  double set_point = 0;
  for (int k = 0; k + 1 < run.samples(); ++k) {
    if (random.below(20) == 0) set_point = random.normal();
    run.u(k, 0) = set_point - gain * run.x(k, 0);
    run.x(k + 1, 0) = 0.9 * run.x(k, 0) + 0.3 * run.u(k, 0) + 0.05 * random.normal();
  }
  run.x += feedthrough * run.u;
  return {run};
}

TEST(Timing, TellsFeedbackFromFeedthrough) {
  EXPECT_TRUE(shows_feedback(loop_runs(0.5, 0), 1));
  EXPECT_FALSE(shows_feedback(loop_runs(0.5, 0), 0));
  EXPECT_FALSE(shows_feedback(loop_runs(0, 0), 1));
  EXPECT_FALSE(shows_feedback(loop_runs(0, 0.4), 1));

  EXPECT_TRUE(near(find_feedthrough(loop_runs(0, 0.4), {0}, 0), {{0.4}}, 0.02));
  EXPECT_TRUE(find_feedthrough(loop_runs(0, 0), {0}, 0).empty());
  EXPECT_TRUE(find_feedthrough(loop_runs(0, 0.4), {0}, 1).empty());
  EXPECT_TRUE(find_feedthrough(loop_runs(0, 0.4), {2}, 0).empty());
}

TEST(Timing, DoesNotTakeFeedbackForFeedthrough) {
  Episode run{{}, Matrix(3000, 1), Matrix(3000, 1)};
  Random random(3);
  for (int k = 0; k + 1 < run.states.rows(); ++k) {
    run.inputs(k, 0) = -0.5 * run.states(k, 0) + 0.3 * random.normal();
    run.states(k + 1, 0) = 0.9 * run.states(k, 0) + 0.3 * run.inputs(k, 0) + random.normal();
  }
  const Model model =
      fit({{.state = {"y"}, .input = {"u"}}, {run}}, automatically({.dt = 1})).model;
  EXPECT_TRUE(ModelData::of(model).feedthrough.empty());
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
