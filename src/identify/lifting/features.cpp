#include "identify/lifting/features.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "base/check.hpp"
#include "base/random.hpp"
#include "data/columns.hpp"
#include "identify/tuning.hpp"
#include "linalg/algebra.hpp"
#include "model/products.hpp"
#include "model/rollout.hpp"

namespace keedmd::detail {
namespace {

double squared_distance(Values a, Values b) {
  double sum = 0;
  for (std::size_t i = 0; i < a.size(); ++i) sum += (a[i] - b[i]) * (a[i] - b[i]);
  return sum;
}

// k-means by Lloyd's algorithm, started from evenly spaced samples.
Matrix cluster_centres(const Matrix& points, int clusters) {
  constexpr int kRounds = 15;  // The centres need only cover the data, not converge.
  Matrix centres(clusters, points.cols());
  for (int c = 0; c < clusters; ++c) {
    set_block(centres, c, 0,
              row_range(points, static_cast<int>((c + 0.5) * points.rows() / clusters), 1));
  }
  for (int round = 0; round < kRounds; ++round) {
    Matrix sums = centres;
    Vector members(clusters, 1.0);
    Vector distances(clusters);
    for (int p = 0; p < points.rows(); ++p) {
      for (int c = 0; c < clusters; ++c)
        distances[c] = squared_distance(points.row(p), centres.row(c));
      const auto nearest = std::min_element(distances.begin(), distances.end()) - distances.begin();
      runtime::add_scaled(1.0, points.row(p).data(), points.cols(),
                          &sums(static_cast<int>(nearest), 0));
      ++members[nearest];
    }
    centres = scaled(reciprocal(members), sums, {});
  }
  return centres;
}

class LiftingBuilder {
 public:
  LiftingBuilder(const ModelData& model, const FeatureSpec& spec, const FeatureContext& context)
      : model_(model),
        spec_(spec),
        context_(context),
        n_(model.embedding.states()),
        names_(state_names(model.columns)),
        lifting_(Lifting::identity(model.embedding.size(), context.scale)) {}

  // In the order that the runtime evaluates them.
  std::pair<Lifting, EigenRows> build(const Network& network, const Runs& runs) {
    if (!context_.paper) clip_to_data();
    if (spec_.degree > 0) add_principal(network);
    const int angles_at = lifting_.pool_size();
    add_angles();
    if (spec_.radial > 0) add_radial(runs);
    if (spec_.custom) add_custom();
    if (spec_.degree > 0) add_eigenfunction_products();
    if (spec_.polynomial > 1) add_monomials(angles_at);
    if (spec_.constant || spec_.radial > 0 || (context_.paper && spec_.degree > 0)) add_constant();
    return {std::move(lifting_), std::move(eigen_)};
  }

 private:
  [[nodiscard]] int row_of(int pool_index) const { return lifting_.extended + pool_index - n_; }

  void name(const Names& names) {
    lifting_.feature_names.insert(lifting_.feature_names.end(), names.begin(), names.end());
  }

  void clip_to_data() {
    const Matrix range = shifted(model_.range, model_.nominal.x_equilibrium, -1);
    for (int i = 0; i < n_; ++i) {
      const double margin = tuning::kClippingMargin * (range(1, i) - range(0, i));
      lifting_.lower[i] = std::min(range(0, i), 0.0) - margin;
      lifting_.upper[i] = std::max(range(1, i), 0.0) + margin;
    }
  }

  // Algorithm 1 of Folkestad et al. (2020), lines 1, 4 and 5: ψ_j(g(c(x))), where ψ_j(y) = ⟨y, w_j⟩
  // for the left eigenvectors w_j of the closed loop, g divides by the scale, and c = x + h(x).
  void add_principal(const Network& network) {
    const Matrix closed = closed_loop(model_.nominal, lifting_.scale);
    plain_ = !context_.paper && spec_.power == kUnlimited &&
             monomial_count(n_, spec_.degree) <= context_.budget;
    modes_ = plain_ ? plain_coordinates(closed) : principal_modes(closed);
    lifting_.network = network;
    lifting_.projection = modes_.projection;
    lifting_.feature_names.resize(n_);  // Named with their products.
  }

  // Algorithm 1, line 2: the products Π ψ_j^m_j, with the eigenvalues Σ m_j λ_j.
  void add_eigenfunction_products() {
    std::vector<int> pool(n_);
    std::iota(pool.begin(), pool.end(), n_);
    const int next = lifting_.pool_size();
    const Products products =
        build_products(modes_, {spec_.degree, spec_.power, context_.budget}, pool, next);
    const Names coordinates = numbered(plain_ ? "c" : "psi", n_);
    for (int i = 0; i < count(products.terms); ++i) {
      eigen_.rows.push_back(row_of(i < n_ ? pool[i] : next + i - n_));
      const std::string term = term_name(products.terms[i], coordinates);
      if (i < n_) {
        lifting_.feature_names[i] = term;
      } else {
        name({term});
      }
    }
    eigen_.generator = products.generator;
    lifting_.products = products.table;
  }

  void add_angles() {
    lifting_.angles = spec_.angles;
    for (const int i : spec_.angles)
      name({fmt::format("sin({})", names_[i]), fmt::format("(cos({})-1)", names_[i])});
  }

  void add_radial(const Runs& runs) {
    if (context_.paper) {
      Random random(context_.seed, 1U << 30);
      lifting_.centres = Matrix(spec_.radial, n_);
      for (double& value : lifting_.centres.values()) value = random.uniform(-1, 1);
      lifting_.sharpness = lifting_.scale;
    } else {
      const Matrix points =
          scaled({}, gather(runs, some_windows(runs, 1, tuning::kScoredWindows), &Run::x, 0, n_),
                 reciprocal(lifting_.scale));
      lifting_.centres = cluster_centres(points, spec_.radial);
      // As wide as the data, which in these units spread by 1 along each state.
      lifting_.sharpness.assign(n_, 1 / std::sqrt(2.0 * n_));
    }
    name(numbered("rbf", spec_.radial));
  }

  void add_custom() {
    lifting_.custom = context_.custom;
    lifting_.custom_origin = model_.nominal.x_equilibrium;
    name(context_.custom.names);
  }

  void add_monomials(int angles_at) {
    std::vector<int> pool;
    Names variables;
    for (const int i : spec_.monomial_states) {
      const auto angle = std::find(spec_.angles.begin(), spec_.angles.end(), i);
      if (angle == spec_.angles.end()) {
        pool.push_back(i);
        variables.push_back(names_[i]);
        continue;
      }
      for (int part = 0; part < 2; ++part) {
        pool.push_back(angles_at + 2 * static_cast<int>(angle - spec_.angles.begin()) + part);
        variables.push_back(lifting_.feature_names[pool.back() - n_]);
      }
    }
    // Each variable is a group of its own, so that the budget can stop in the middle of a degree.
    Modes modes = plain_coordinates(Matrix(count(pool), count(pool)));
    std::iota(modes.group.begin(), modes.group.end(), 0);
    const Products products = build_products(
        modes, {.degree = spec_.polynomial, .budget = context_.budget}, pool, lifting_.pool_size());
    lifting_.products.insert(lifting_.products.end(), products.table.begin(), products.table.end());
    for (int i = count(pool); i < count(products.terms); ++i) {
      name({term_name(products.terms[i], variables)});
    }
  }

  // The empty product is an eigenfunction too, with eigenvalue zero.
  void add_constant() {
    if (spec_.degree > 0) {
      eigen_.rows.push_back(lifting_.size());
      Matrix generator(count(eigen_.rows), count(eigen_.rows));
      set_block(generator, 0, 0, eigen_.generator);
      eigen_.generator = generator;
    }
    lifting_.constant = true;
    name({"1"});
  }

  const ModelData& model_;
  const FeatureSpec& spec_;
  const FeatureContext& context_;
  int n_;
  Names names_;
  Lifting lifting_;
  EigenRows eigen_;
  Modes modes_;
  bool plain_ = false;
};

}  // namespace

EigenRows set_lifting(ModelData& model, const FeatureSpec& spec, const FeatureContext& context,
                      const Network& network, const Runs& runs) {
  auto [lifting, eigen] = LiftingBuilder(model, spec, context).build(network, runs);
  check_range("the lifted dimension", lifting.size(), 1, kMaxLifted);
  model.lifting = std::move(lifting);
  return eigen;
}

}  // namespace keedmd::detail
