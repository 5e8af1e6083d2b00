#include <cmath>
#include <numeric>

#include "identify/lifting/diffeomorphism.hpp"
#include "model/products.hpp"
#include "support.hpp"

namespace keedmd::testing {
namespace {

Products products_of(const Modes& modes, const ProductLimits& limits) {
  std::vector<int> pool(modes.size());
  std::iota(pool.begin(), pool.end(), modes.size());
  return build_products(modes, limits, pool, 2 * modes.size());
}

// Along the flow of dy/dt = A y, the functions must follow dφ/dt = Λ φ exactly.
void expect_linear_evolution(const Matrix& A, const Modes& modes, const Products& products) {
  const int n = A.rows();
  Lifting lifting = Lifting::identity(n, Vector(n, 1.0));
  lifting.projection = modes.projection;
  lifting.products = products.table;
  const auto phi = [&](const Matrix& y) {
    return column_range(lift_rows(lifting, y), n, count(products.terms));
  };
  Random random(3);
  const Matrix y = 0.5 * random_matrix(20, n, random);
  EXPECT_TRUE(near(phi(times_transposed(y, exponential(0.3 * A))),
                   times_transposed(phi(y), exponential(0.3 * products.generator)), 1e-8));
  EXPECT_GT(std::abs(determinant(modes.projection)), 1e-6);
}

Matrix disguised(const Matrix& A) {
  Random random(5);
  const Matrix basis = random_matrix(A.rows(), A.rows(), random) + 2.0 * Matrix::identity(A.rows());
  return solve(basis, A * basis);
}

TEST(Eigenfunctions, EvolveLinearlyForRealComplexAndRepeatedEigenvalues) {
  const std::vector<Matrix> systems = {
      Matrix::diagonal({-1, -2, -5}),
      {{-1, 3, 0}, {-3, -1, 0}, {0, 0, -2}},
      {{-1, 3, 0, 0}, {-3, -1, 0, 0}, {0, 0, -2, 1}, {0, 0, -1, -2}},
      {{-2, 1, 0}, {0, -2, 0}, {0, 0, -1}},
      {{-2, 1, 0}, {0, -2, 1}, {0, 0, -2}},
      Matrix::diagonal({-2, -2, -3}),
      {{-1, 2, 1, 0}, {-2, -1, 0, 1}, {0, 0, -1, 2}, {0, 0, -2, -1}}};
  for (const Matrix& system : systems) {
    const Matrix A = disguised(system);
    for (const Modes& modes : {principal_modes(A), plain_coordinates(A)}) {
      for (const ProductLimits limits : {ProductLimits{.degree = 3, .budget = 1000},
                                         {.power = 2, .budget = 1000},
                                         {.degree = 5, .budget = 17}}) {
        expect_linear_evolution(A, modes, products_of(modes, limits));
      }
    }
  }
}

TEST(Eigenfunctions, ProductsHaveTheSumOfTheirEigenvalues) {
  const Products products =
      products_of(principal_modes(disguised(Matrix::diagonal({-2, -3, -6, -10}))),
                  {.power = 2, .budget = 1000});
  ASSERT_EQ(products.terms.size(), 80U);
  Vector expected;
  for (const Term& term : products.terms) {
    expected.push_back(-2 * term.powers[0] - 3 * term.powers[1] - 6 * term.powers[2] -
                       10 * term.powers[3]);
  }
  EXPECT_TRUE(near(products.generator, Matrix::diagonal(expected), 1e-9));
}

TEST(Eigenfunctions, AComplexPairIsARotationBlock) {
  const Products products =
      products_of(principal_modes({{0, 1}, {-10, -2}}), {.degree = 2, .budget = 100});
  // ψ, ψ² and |ψ|², for the eigenvalue −1 + 3i.
  EXPECT_TRUE(near(
      products.generator,
      {{-1, -3, 0, 0, 0}, {3, -1, 0, 0, 0}, {0, 0, -2, -6, 0}, {0, 0, 6, -2, 0}, {0, 0, 0, 0, -2}},
      1e-12));
}

TEST(Eigenfunctions, TheBudgetHoldsWherePowersWouldBeBillions) {
  Vector rates;
  for (int i = 0; i < 30; ++i) rates.push_back(-std::pow(1.1, i));
  const Products products =
      products_of(principal_modes(Matrix::diagonal(rates)), {.power = 2, .budget = 100});
  EXPECT_EQ(products.terms.size(), 100U);
  EXPECT_NEAR(products.terms[30].eigenvalue.real(), -2, 1e-12);  // The slowest product comes first.
}

// The loss by its definition, on the runtime's network, with every derivative by differences.
double loss_by_definition(const Network& network, const ConjugacyLoss& loss,
                          const Matrix& samples) {
  const int n = loss.A.rows();
  Lifting lifting = Lifting::identity(n, Vector(n, 1.0));
  lifting.network = network;
  lifting.projection = Matrix::identity(n);
  const auto h = [&](const Matrix& y) { return column_range(lift_rows(lifting, y), n, n) - y; };
  const auto slope = [&](const Matrix& y, const Matrix& d) {
    return 5e4 * (h(y + 1e-5 * d) - h(y - 1e-5 * d));
  };
  const Matrix y = column_range(samples, 0, n);
  const Matrix residual =
      scaled({},
             slope(y, column_range(samples, n, n)) - times_transposed(h(y), loss.A) +
                 column_range(samples, 2 * n, n),
             loss.weights);
  const Matrix size = h(y);
  double total = (dot(residual.values(), residual.values()) +
                  loss.size_penalty * dot(size.values(), size.values())) /
                 y.rows();
  const Matrix jacobian = transpose(slope(Matrix(n, n), Matrix::identity(n)));
  if (loss.jacobian_weights.empty()) {
    EXPECT_LT(max_abs(jacobian), 1e-8);
    EXPECT_LT(max_abs(h(Matrix(1, n))), 1e-14);
  }
  for (int i = 0; i < count(loss.jacobian_weights); ++i) {
    total += std::pow(loss.jacobian_weights.data()[i] * jacobian.data()[i], 2);
  }
  return total;
}

TEST(Network, LossAndGradientMatchFiniteDifferences) {
  for (const bool pinned : {true, false}) {
    Random random(11);
    const NetworkShape shape(3, 3, 7);
    const ConjugacyLoss loss{random_matrix(3, 3, random),
                             {0.5, 1, 2},
                             0.3,
                             pinned ? Matrix() : random_matrix(3, 3, random)};
    const Matrix samples = random_matrix(9, 9, random);
    NetworkBatch<double> batch(shape, loss, samples.rows());
    for (int i = 0; i < samples.rows(); ++i) batch.set(i, samples.row(i));
    Vector weights = shape.random_weights(random);
    for (double& weight : weights) weight *= 2;
    Vector gradient(weights.size());
    Vector unused(weights.size());
    EXPECT_NEAR(batch.evaluate(weights.data(), gradient.data()),
                loss_by_definition(shape.finish(weights, pinned), loss, samples), 1e-6);
    for (int i = 0; i < count(weights); ++i) {
      const auto nudged = [&](double by) {
        Vector moved = weights;
        moved[i] += by;
        return batch.evaluate(moved.data(), unused.data());
      };
      EXPECT_NEAR(gradient[i], (nudged(1e-6) - nudged(-1e-6)) / 2e-6, 1e-6) << i;
    }
  }
}

TEST(Network, ThePapersTrackingLossVanishesForAnExactLinearPlant) {
  Nominal plant = oscillator();
  plant.K = {{-3, -1}};
  const Model model = Model::linear(plant, 1e-4);
  detail::Run run{Matrix(50, 2), Matrix(50, 1), Matrix(50, 2)};
  set_block(run.x, 0, 0, {{1, -1}});
  for (int k = 0; k + 1 < 50; ++k) {
    run.reference(k, 0) = std::sin(k);
    run.u(k, 0) = dot(plant.K.row(0), run.x.row(k)) - dot(plant.K.row(0), run.reference.row(k));
    set_block(run.x, k + 1, 0, model.simulate(run.x.row(k), row_range(run.u, k, 1)));
  }
  const auto offset = [&] {
    return max_abs(column_range(paper_problem({run}, plant, 1e-4, {1, 1}, 10).samples, 4, 2));
  };
  EXPECT_LT(offset(), 5e-3);
  run.reference = {};  // As state feedback, the same logs are far from it.
  EXPECT_GT(offset(), 5);
}

// dx1/dt = μ x1 and dx2/dt = λ (x2 − x1²) have the eigenfunctions x1 and x2 − λ / (λ − 2μ) x1².
TEST(AnalyticExample, ItsEigenfunctionsAreRecoveredFromData) {
  const System system = built_in_system("analytic");
  const double bend = -0.6 / (-0.6 + 2 * 1);
  for (const Recipe recipe : {Recipe::standard, Recipe::paper}) {
    const auto [model, summary] = fit(simulate(system), {.recipe = recipe,
                                                         .nominal = system.nominal,
                                                         .degree = 2,
                                                         .network = {.width = 24, .penalty = 0}});
    std::vector<Matrix> runs;
    for (const Episode& episode : simulate(system, {.episodes = 20, .seed = 1}).episodes)
      runs.push_back(episode.states);
    const Matrix x = stacked(runs);
    Matrix expected = x;  // The slower comes first. With h = 0, it would be 13 % off.
    for (int i = 0; i < x.rows(); ++i) {
      set_block(expected, i, 0, {{x(i, 1) - bend * x(i, 0) * x(i, 0), x(i, 0)}});
    }
    // An eigenfunction's scale is free.
    const Matrix found = model.eigenfunctions(x);
    Vector factors;
    for (int j = 0; j < 2; ++j) {
      factors.push_back(dot(column(found, j), column(expected, j)) /
                        dot(column(found, j), column(found, j)));
    }
    const Matrix error = scaled({}, found, factors) - expected;
    // The paper only penalises Dh(0), which pins the eigenfunction less firmly.
    const double tolerance = recipe == Recipe::paper ? 0.05 : 0.02;
    for (int j = 0; j < 2; ++j) {
      EXPECT_LT(std::sqrt(dot(column(error, j), column(error, j)) /
                          dot(column(expected, j), column(expected, j))),
                tolerance);
    }
    EXPECT_NEAR(summary.eigenfunctions[0].eigenvalue.real(), -0.6, 1e-9);
    EXPECT_LT(summary.eigenfunctions[0].residual, 0.05);
    EXPECT_EQ(summary.invertible_fraction, 1);
  }
}

}  // namespace
}  // namespace keedmd::testing
