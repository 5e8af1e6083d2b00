// A setter gives the controller that the same options would have given.
#include "control/hand_models.hpp"

namespace keedmd::testing {
namespace {

// Each is absent, or within the logs, or beyond them.
std::pair<Vector, Vector> random_bounds(double scale, Random& random) {
  const auto one = [&] {
    return random.below(3) == 0 ? kInfinity : scale * random.uniform(0.2, 1.6);
  };
  return {{-one(), -one()}, {one(), one()}};
}

TEST(Setters, GiveTheControllerOfTheSameOptions) {
  int guarded = 0;
  for (int seed = 0; seed < 24; ++seed) {
    SCOPED_TRACE(seed);
    Random random(seed);
    ModelData data = banded_model();
    data.error_by_step = {{0.01, 0.02}};
    const Model model = ModelData::wrap(seed % 2 == 0 ? data : with_map(data));
    MpcOptions options{
        .horizon = 5 + random.below(40), .Q = Matrix::identity(2), .R = 0.01 * Matrix::identity(2)};
    options.bound_confidence = seed % 3 == 0 ? 0 : 0.99;
    Mpc mpc(model, options);
    for (int change = 0; change < 8; ++change) {
      const int kind = random.below(4);
      if (kind == 0) {
        std::tie(options.u_min, options.u_max) = random_bounds(2, random);
        mpc.set_input_bounds(options.u_min, options.u_max);
      } else if (kind == 1) {
        std::tie(options.du_min, options.du_max) = random_bounds(0.5, random);
        mpc.set_rate_bounds(options.du_min, options.du_max);
      } else {
        std::tie(options.x_min, options.x_max) = random_bounds(1, random);
        mpc.set_state_bounds(options.x_min, options.x_max);
      }
      Mpc fresh(model, options);
      guarded += mentions(fresh.warnings(), "also keeps") ? 1 : 0;
      mpc.reset();
      const Vector target{random.uniform(-1, 1), random.uniform(-1, 1)};
      Vector u(2);
      ASSERT_EQ(mpc.step(Vector{0.1, -0.1}, target, u), Status::ok);
      ASSERT_EQ(fresh.step(Vector{0.1, -0.1}, target, u), Status::ok);
      ASSERT_TRUE(near(mpc.plan().inputs, fresh.plan().inputs, 1e-5)) << change;
    }
  }
  EXPECT_GT(guarded, 20);
}

}  // namespace
}  // namespace keedmd::testing
