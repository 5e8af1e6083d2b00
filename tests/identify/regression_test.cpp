#include <cmath>

#include "data/resample.hpp"
#include "identify/lifting/features.hpp"
#include "identify/preprocess/kalman.hpp"
#include "identify/regression/elastic_net.hpp"
#include "identify/regression/rollout_loss.hpp"
#include "linalg/decompose.hpp"
#include "model/rollout.hpp"
#include "support.hpp"

namespace keedmd::testing {
namespace {

Gram gram_of(const Matrix& X, const Matrix& Y) {
  return {transposed_times(X, X), transposed_times(X, Y), diagonal_of(transposed_times(Y, Y)),
          1.0 * X.rows()};
}

TEST(ElasticNet, MeetsItsOptimalityConditions) {
  for (int seed = 0; seed < 100; ++seed) {
    Random random(seed);
    const int p = 2 + random.below(30);
    Matrix X = random_matrix(5 + random.below(60), p, random) * random_matrix(p, p, random);
    set_block(X, 0, 1, column_range(X, 0, 1));  // Two regressors alike.
    const Matrix y = random_matrix(X.rows(), 1, random);
    const double l1 = std::pow(10, random.uniform(-3, 0));
    const double l2 = seed % 2 == 0 ? 0 : std::pow(10, random.uniform(-4, 0));
    const Vector beta = elastic_net(gram_of(X, y), 0, l1, l2);
    const Matrix pull =
        (1.0 / X.rows()) * transposed_times(X, y - times_transposed(X, as_row(beta)));
    for (int j = 0; j < p; ++j) {
      const double target = beta[j] == 0 ? 0 : std::copysign(l1, beta[j]) + l2 * beta[j];
      EXPECT_NEAR(pull(j, 0), target, (beta[j] == 0 ? l1 : 0) + 1e-8) << seed;
    }
  }
}

TEST(ElasticNet, CrossValidationRecoversASparseModel) {
  Random random(2);
  Matrix truth(1, 30);
  truth(0, 3) = 2;
  truth(0, 17) = -1;
  std::vector<Gram> folds;
  for (int f = 0; f < 5; ++f) {
    const Matrix X = random_matrix(7, 30, random);
    folds.push_back(gram_of(X, times_transposed(X, truth) + 0.1 * random_matrix(7, 1, random)));
  }
  const Gram total = total_of(folds);
  const double error = max_abs(cross_validate_elastic_net(folds) - truth);
  EXPECT_LT(error, 0.1);
  EXPECT_LT(error, max_abs(transpose(solve(total.xx, total.xy)) - truth));
}

struct Setting {
  ModelData model;
  Runs runs;
  EigenRows eigen;
};

Setting setting_of(const FeatureSpec& spec, int delays, bool bilinear, double dt) {
  Nominal plant = oscillator();
  plant.K = {{-3, -1}};
  Setting s{ModelData::of(
                Model::linear(plant, dt, {.position = {"x"}, .velocity = {"v"}, .input = {"u"}})),
            {},
            {}};
  s.model.embedding.input_delays = s.model.embedding.output_delays = delays;
  s.model.set_lifted_dynamics(bilinear ? Dynamics::bilinear : Dynamics::linear);
  s.runs = embed(resample(linear_logs(plant, dt, 6, 40), {.dt = dt}).runs, s.model.embedding, dt,
                 {0, 0}, {0}, delays);
  s.eigen = set_lifting(s.model, spec, {.scale = {1, 1}, .budget = 100}, {}, s.runs);
  return s;
}

// With h = 0 on a linear plant, the principal eigenfunctions are exact, and so is the whole model
// up to the midpoint rule's error.
TEST(StructuredRegression, RecoversALinearPlantUnderNoisyInputs) {
  for (const Regression method : {Regression::least_squares, Regression::elastic_net}) {
    Setting s = setting_of({.degree = 1}, 0, false, 0.01);
    std::vector<Moments> folds;
    for (const auto& run : s.runs) folds.push_back(moments_of(s.model, {run}));
    s.model.transition = regress_structured(s.model, s.eigen, folds, {method, 1e-6});
    Random random(4);
    const Matrix u = random_matrix(100, 1, random);
    const Vector start{1, -2};
    EXPECT_TRUE(near(ModelData::wrap(s.model).simulate(start, u),
                     Model::linear(oscillator(), 0.01).simulate(start, u), 1e-3));
    // The eigenfunction rows, fed the true state, carry the eigenfunctions on as well.
    const Matrix z = lift_rows(s.model.lifting, s.runs[0].x);
    EXPECT_TRUE(
        near(row_range(times_transposed(side_by_side(z, s.runs[0].u), s.model.transition), 0, 40),
             row_range(z, 1, 40), 1e-5));
  }
}

TEST(RolloutLossTest, EqualsDirectRolloutsAndItsGradientMatchesFiniteDifferences) {
  for (const bool bilinear : {false, true}) {
    Setting s = setting_of({.polynomial = 2, .monomial_states = {0, 1}}, 1, bilinear, 0.05);
    Random random(6);
    Matrix& transition = s.model.transition;
    transition =
        0.08 * random_matrix(s.model.lifting.size(), s.model.lifted_dynamics().columns(), random);
    const std::vector<Span> spans = windows(s.runs, 5, 1);
    const RolloutLoss loss(s.model, s.runs, spans, {1, 1});
    Matrix gradient;
    const Vector rmse = rmse_of(squared_errors(s.model, s.runs, s.runs, spans), count(spans));
    EXPECT_NEAR(loss.evaluate(transition, transition.rows(), gradient), dot(rmse, rmse), 1e-8);
    for (int i = 0; i < count(transition); ++i) {
      const auto nudged = [&](double by) {
        Matrix moved = transition;
        moved.data()[i] += by;
        Matrix unused;
        return loss.evaluate(moved, 1, unused);
      };
      EXPECT_NEAR(gradient.data()[i], (nudged(1e-6) - nudged(-1e-6)) / 2e-6, 1e-6) << i;
    }
  }
}

// The smoothed states minimise the weighted squares of both noises, so that sum's gradient is zero.
TEST(Smoother, MeetsTheLeastSquaresConditions) {
  Random random(8);
  const LinearizedRun run{random_matrix(12, 2, random), random_matrix(12, 4, random),
                          random_matrix(12, 2, random)};
  const NoiseModel noise{{0.5, 2}, {0.1, 0.3}};
  const Matrix x = smoothed(run, noise);
  Matrix gradient = scaled({}, x - run.y, reciprocal(noise.sensor));
  for (int k = 0; k + 1 < x.rows(); ++k) {
    const Matrix F(2, 2, Vector(run.F.row(k).begin(), run.F.row(k).end()));
    const Matrix pull = scaled(
        {},
        row_range(x, k + 1, 1) - times_transposed(row_range(x, k, 1), F) - row_range(run.c, k, 1),
        reciprocal(noise.process));
    set_block(gradient, k, 0, row_range(gradient, k, 2) + stacked({-1.0 * (pull * F), pull}));
  }
  EXPECT_LT(max_abs(gradient), 1e-3);
}

}  // namespace
}  // namespace keedmd::testing
