// What the fit says of a model, against the analytic answers of models that are written down.
#include "identify/findings.hpp"

#include <cmath>

#include "control/hand_models.hpp"
#include "support.hpp"

namespace keedmd::testing {
namespace {

ModelData sampled_each_second(const Matrix& system,
                              const Columns& columns = {.state = {"y"}, .input = {"u"}}) {
  ModelData model = linear_model(system, columns);
  model.dt = 1;
  model.summary.samples = 5000;
  return model;
}

::testing::AssertionResult says(ModelData model, const std::string& part) {
  note_findings(model);
  return ::testing::AssertionResult(mentions(model.summary.notes, part))
         << join(model.summary.notes);
}

TEST(Findings, GiveALagsGainDeadTimeAndSettlingTime) {
  // 0.9^k falls below 5 % at k = 29.
  ModelData model = sampled_each_second({{0.9, 0.25}});
  EXPECT_TRUE(says(model, "A unit step in u moves y by 2.5 (no dead time, settled in 29 s)."));
  model.dead_time = {11};
  model.dt = 60;
  EXPECT_TRUE(says(model, "moves y by 2.5 (dead time 11 min, settled in 40 min)."));
  // ln 20 time constants of 1000 s are 49.9 min.
  EXPECT_TRUE(says(sampled_each_second({{std::exp(-1e-3), std::expm1(-1e-3)}}),
                   "moves y by -1 (no dead time, settled in 49.9 min)"));
}

TEST(Findings, GiveEachPathItsOwnDeadTime) {
  ModelData model = sampled_each_second({{0.5, 0, 0, 0, 0, 1},
                                         {0, 0.5, 0, 0, -2, 0},
                                         {0, 0, 0.5, 0, 0, 0},
                                         {0, 0, 0, 0, 0, 1},
                                         {0, 0, 0, 1, 0, 0}},
                                        {.state = {"a", "b", "c"}, .input = {"u"}});
  model.embedding.hidden = 0;
  model.embedding.input_delays = 2;
  model.dead_time = {3};
  EXPECT_TRUE(says(model,
                   "moves a by 2 (dead time 3 s, settled in 8 s); moves b by -4 (dead time 5 s, "
                   "settled in 10 s); has no path to c."));
}

TEST(Findings, TellIntegratorsFromLagsInOnePlant) {
  const Columns columns{.state = {"x", "v"}, .input = {"u"}};
  const ModelData motor = sampled_each_second({{1, 1, 0.1}, {0, 0.5, 0.2}}, columns);
  EXPECT_TRUE(says(motor, "ramps x at 0.5 per s (no dead time, 1 integrator); moves v by 0.4"));
  ModelData mass = sampled_each_second({{1, 0.1, 0.015}, {0, 1, 0.3}}, columns);
  mass.dt = 0.1;
  EXPECT_TRUE(
      says(mass, "drives x at 3 per s^2 (no dead time, 2 integrators); ramps v at 3 per s"));

  ModelData leaky = sampled_each_second({{0.999, 0.02}});
  EXPECT_TRUE(says(leaky, "moves y by 20"));
  leaky.summary.samples = 300;
  EXPECT_TRUE(says(leaky, "ramps y at 0.02 per s"));
}

TEST(Findings, TellOfResponsesThatPassOrNeverSettle) {
  EXPECT_TRUE(says(sampled_each_second({{0.5, -3, 3}, {0, 0, 1}}),
                   "moves y by 3 and back (no dead time, settled in 6 s)"));
  EXPECT_TRUE(says(sampled_each_second({{0.8, 0.6, 0.2}, {-0.6, 0.8, 0.6}}),
                   "moves y by 1 (no dead time, keeps swinging)"));
}

TEST(Findings, TakeOneNoteForEachInputOfALargePlant) {
  Columns columns{.input = {"p", "q", "r", "s"}};
  for (int i = 0; i < 12; ++i) columns.state.push_back(fmt::format("y{}", i));
  ModelData model = sampled_each_second(
      side_by_side(0.5 * Matrix::identity(12), Matrix(12, 4, Vector(48, 1.0))), columns);
  model.dead_time = {0, 2, 0, 0};
  EXPECT_TRUE(says(model, "in q (dead time 2 s) moves y0 by 2 (settled in 7 s); moves y1 by 2"));
  note_findings(model);
  EXPECT_EQ(model.summary.notes.size(), 2U + 4U);  // With those on loads and feedback.
}

TEST(Findings, GiveNoGainForAnUnstablePlant) {
  const ModelData model = sampled_each_second({{std::pow(2, 0.1), 1}});
  EXPECT_TRUE(says(model, "The plant is unstable: left alone, a deviation doubles in 10 s."));
  EXPECT_TRUE(says(model, "reaches y (no dead time)"));
  EXPECT_TRUE(says(pendulum_model(), "unstable at the equilibrium"));
}

TEST(Findings, GiveALoadsSizeAndTime) {
  ModelData model = sampled_each_second({{0, 0, 2, 1}, {0, 0.5, 0, 1}, {0, 0, 0.99, 0}},
                                        {.state = {"a", "b"}, .input = {"u"}});
  EXPECT_TRUE(says(model, "No unmeasured load was found."));
  model.embedding.loads = 1;
  model.process_noise = Matrix::diagonal({0, 0, 0.01});
  // 2 · 0.1 · √((1 − 0.99^200) / (1 − 0.99²)) = 1.32
  EXPECT_TRUE(says(model, "load drifts: left alone, it moves a by about 1.3 in 100 s."));
  EXPECT_FALSE(says(model, "No unmeasured load"));
  model.summary.noise = {1.4, 0};
  EXPECT_TRUE(says(model, "No unmeasured load was found."));
}

TEST(Findings, GiveTheNoiseOnlyWhereThereIsSome) {
  ModelData model =
      sampled_each_second({{0.5, 0, 1}, {0, 0.5, 1}}, {.state = {"a", "b"}, .input = {"u"}});
  model.summary.noise = {0.0312, 1e-9};
  EXPECT_TRUE(says(model, "a standard deviation of about 0.031 on a."));
  EXPECT_TRUE(says(model, "noise on b is too small to matter"));
  model.summary.noise = {0, 1e-9};
  EXPECT_FALSE(says(model, "standard deviation"));
}

TEST(Findings, TellOfFeedbackOnlyWhereThereAreInputs) {
  ModelData model = sampled_each_second({{0.5, 1}});
  EXPECT_TRUE(says(model, "No feedback from the outputs to the inputs was found."));
  model.summary.samples = 60;
  EXPECT_TRUE(says(model, "too short to tell"));
  model.feedback = true;
  EXPECT_TRUE(says(model, "The logs show feedback"));
  EXPECT_FALSE(says(sampled_each_second({{0.5}}, {.state = {"y"}}), "feedback"));
}

TEST(Findings, GiveALiftedModelItsTimingAlone) {
  ModelData model =
      sampled_each_second({{0.5, 1, 1}}, {.state = {"y"}, .input = {"u"}, .disturbance = {"d"}});
  model.dead_time = {1, 0};
  model.feedthrough = {{0, 0.4}};
  EXPECT_TRUE(says(model, "d acts within the sample, on y."));
  model.lifting.angles = {0};
  note_findings(model);
  EXPECT_EQ(model.summary.notes,
            (Names{"u acts 1 sample late (1 s).",
                   "d acts within the sample, on y. A controller takes each measurement as made "
                   "just before its new input."}));
}

TEST(Findings, TimesAreReadable) {
  EXPECT_EQ(readable_time(2.5e-5), "25 us");
  EXPECT_EQ(readable_time(0.25), "250 ms");
  EXPECT_EQ(readable_time(90), "90 s");
  EXPECT_EQ(readable_time(2400), "40 min");
  EXPECT_EQ(readable_time(12600), "3.5 h");
  EXPECT_EQ(readable_time(864000), "10 days");
}

}  // namespace
}  // namespace keedmd::testing
