// Dead time, measured disturbances and the observer.
#include <cmath>

#include "control/hand_models.hpp"

namespace keedmd::testing {
namespace {

TEST(DeadTime, APlanIsOptimalForADirectSimulation) {
  const Matrix system{{0.9, 0.1, 0.3, 0.1, 0.2}, {0, 0.8, -0.1, 0.4, 0.3}};
  ModelData data =
      linear_model(system, {.state = {"a", "b"}, .input = {"u", "v"}, .disturbance = {"d"}});
  data.dead_time = {5, 2, 3};
  constexpr int kHorizon = 9;
  constexpr int kNow = 7;
  Mpc mpc(ModelData::wrap(data), {.horizon = kHorizon,
                                  .Q = Matrix::identity(2),
                                  .R = 0.1 * Matrix::identity(2),
                                  .R_rate = 0.2 * Matrix::identity(2)});
  Random random(2);
  const Matrix reference = random_matrix(30, 2, random);
  Matrix given = random_matrix(30, 3, random);  // The controls, and then the disturbance.
  const Matrix forecast = column_range(given, 2, 1);
  const Vector x{0.5, -0.3};
  for (int k = 0; k <= kNow; ++k) {
    ASSERT_EQ(mpc.step(Vector{x[0], x[1], given(k, 2)}, reference.rows_from(k),
                       given.row(k).first(2), {}, forecast.rows_from(k)),
              Status::ok);
  }
  set_block(given, kNow, 0, mpc.plan().inputs);

  const auto cost = [&](const Matrix& u) {
    double sum = 0;
    Vector s = x;
    for (int k = kNow; k < kNow + 2 + kHorizon; ++k) {
      s = times(system, Vector{s[0], s[1], u(k - 5, 0), u(k - 2, 1), u(k - 3, 2)});
      for (int i = 0; i < 2; ++i) {
        const int at = k - data.dead_time[i];
        sum += std::pow(s[i] - reference(k + 1, i), 2) + 0.1 * std::pow(u(at, i), 2) +
               0.2 * std::pow(u(at, i) - u(at - 1, i), 2);
      }
    }
    return sum;
  };
  for (int k = kNow; k < kNow + kHorizon; ++k) {
    for (int i = 0; i < 2; ++i) {
      Matrix nudge(30, 3);
      nudge(k, i) = 1e-3;
      EXPECT_NEAR(cost(given + nudge) - cost(given - nudge), 0, 1e-11) << k << ", " << i;
    }
  }
}

TEST(DeadTime, AHorizonThatMissesAnInputIsLengthened) {
  ModelData data = linear_model({{0.9, 0.3, 0.1}}, {.state = {"a"}, .input = {"u", "v"}});
  data.dead_time = {1, 201};
  const Mpc mpc(ModelData::wrap(data), {.horizon = 10, .Q = {{1}}, .R = Matrix::identity(2)});
  EXPECT_TRUE(mentions(mpc.warnings(), "v acts 200 steps later than u"));
}

// The outlet of a heater, whose element is hidden, under a load.
struct Heater {
  Matrix system{{0.9, 0.1, 0, -0.05}, {0.1, 0.8, 0.2, 0}};
  ModelData data =
      linear_model(system, {.state = {"outlet"}, .input = {"power"}, .disturbance = {"load"}});
  MpcOptions options{.horizon = 25, .Q = {{1}}, .R = {{0}}, .R_rate = {{0.05}}};

  Heater() {
    data.observer = {{0.5}, {0.4}};
    data.dead_time = {4, 0};
  }

  // From rest under a power of 1 and a load of 2, which is at 0 and 1.
  Vector outlets(const ModelData& model, double target, int missing_from = 1000) const {
    Mpc mpc(ModelData::wrap(model), options);
    mpc.set_initial_input(Vector{1});
    Vector x{0, 1};
    Vector applied(4, 1.0);
    Vector u(1);
    Vector result;
    for (int k = 0; k < 150; ++k) {
      const bool missing = k >= missing_from && k < missing_from + 3;
      EXPECT_EQ(mpc.step(Vector{missing ? kNaN : x[0], 2}, Vector{target}, u),
                missing ? Status::bad_measurement : Status::ok);
      applied.push_back(u[0]);
      x = times(system, Vector{x[0], x[1], applied[k], 2});
      result.push_back(x[0]);
    }
    return result;
  }
};

TEST(Observer, StartsAtRestWithTheHiddenStateThatTheInitialInputGave) {
  const Heater heater;
  EXPECT_TRUE(near(heater.outlets(heater.data, 0), Vector(150), 1e-9));
  EXPECT_TRUE(near(heater.outlets(with_map(heater.data), 0), Vector(150), 1e-9));
}

TEST(Observer, BridgesMissedMeasurementsByTheModel) {
  const Heater heater;
  const Vector whole = heater.outlets(heater.data, 1);
  EXPECT_NEAR(whole.back(), 1, 1e-6);
  EXPECT_TRUE(near(heater.outlets(heater.data, 1, 3), whole, 1e-3));
}

TEST(Observer, TheRiccatiTerminalCostStandsForALongHorizon) {
  Heater heater;
  heater.options.horizon = 80;
  const Vector far_sighted = heater.outlets(heater.data, 1);
  heater.options.horizon = 2;
  heater.options.riccati_terminal = true;
  EXPECT_TRUE(near(heater.outlets(heater.data, 1), far_sighted, 1e-5));
  EXPECT_TRUE(near(heater.outlets(with_map(heater.data), 1), far_sighted, 1e-5));
}

TEST(Observer, OffsetFreeRemovesTheErrorOfAWrongModel) {
  Heater heater;
  ModelData wrong = heater.data;
  wrong.transition(0, 3) = -0.02;
  EXPECT_GT(std::abs(heater.outlets(wrong, 1).back() - 1), 0.05);
  heater.options.offset_free = true;
  heater.options.disturbance_gain = 0.1;
  EXPECT_NEAR(heater.outlets(wrong, 1).back(), 1, 1e-3);
}

TEST(Disturbances, MustBeMeasuredAndAreHeldWhereNoForecastIsGiven) {
  const Heater heater;
  const auto first_move = [&](const Vector& y, const Vector& forecast, Status status) {
    Vector u(1);
    EXPECT_EQ(Mpc(ModelData::wrap(heater.data), heater.options).step(y, {}, u, {}, forecast),
              status);
    return u[0];
  };
  first_move({0}, {}, Status::bad_measurement);
  first_move({0, kNaN}, {}, Status::bad_measurement);
  first_move({0, 2}, {2, kInfinity}, Status::bad_reference);
  const double held = first_move({0, 2}, {}, Status::ok);
  EXPECT_EQ(first_move({0, 2}, {9, 2, kNaN}, Status::ok), held);
  EXPECT_GT(first_move({0, 2}, {2, 3}, Status::ok), held + 0.1);
}

TEST(Schedules, ReadInputReferencesAndForecastsByName) {
  const Model model = ModelData::wrap(Heater().data);
  Folder folder;
  const Schedule full = read_schedule(folder.write("a.csv", "load,outlet,power\n1,2,3\n4,5,\n"),
                                      model, {.u_reference = {7}});
  EXPECT_EQ(full.reference, (Matrix{{2}, {5}}));
  EXPECT_EQ(full.input_reference, (Matrix{{3}, {7}}));
  EXPECT_EQ(full.forecast, (Matrix{{1}, {4}}));
  const Schedule plain = read_schedule(folder.write("b.csv", "outlet\n2\n"), model);
  EXPECT_TRUE(plain.input_reference.empty() && plain.forecast.empty());
}

}  // namespace
}  // namespace keedmd::testing
