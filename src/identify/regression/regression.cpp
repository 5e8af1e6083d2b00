#include "identify/regression/regression.hpp"

#include <algorithm>
#include <cmath>

#include "base/check.hpp"
#include "base/parallel.hpp"
#include "identify/regression/elastic_net.hpp"
#include "linalg/algebra.hpp"
#include "linalg/decompose.hpp"
#include "linalg/linear_systems.hpp"
#include "model/rollout.hpp"

namespace keedmd::detail {
namespace {

using Rows = std::vector<int>;

Matrix selector(const Rows& rows, int cols) {
  Matrix result(count(rows), cols);
  for (int i = 0; i < count(rows); ++i) result(i, rows[i]) = 1;
  return result;
}

void set_rows(Matrix& matrix, const Rows& rows, const Matrix& values) {
  for (int i = 0; i < count(rows); ++i) set_block(matrix, rows[i], 0, row_range(values, i, 1));
}

// Regresses some combinations of g on others.
class Regressor {
 public:
  Regressor(const ModelData& model, const std::vector<Moments>& folds,
            const Regularization& regularization)
      : model_(model), folds_(folds), regularization_(regularization) {}

  [[nodiscard]] int lifted() const { return model_.lifting.size(); }
  [[nodiscard]] int columns() const { return model_.lifted_dynamics().columns(); }

  // How many leading entries of z have their changes in the moments.
  [[nodiscard]] int changing() const { return folds_.front().sums.rows() - columns(); }

  // The changes z⁺ − z of these rows.
  [[nodiscard]] Matrix changes(const Rows& rows) const {
    return side_by_side(Matrix(count(rows), columns()), selector(rows, changing()));
  }

  [[nodiscard]] Matrix all_regressors() const {
    return selector(index_range(0, columns()), columns() + changing());
  }

  // The coefficients, targets × regressors. The ridge applies only if every regressor is used.
  [[nodiscard]] Matrix fit(const Matrix& targets, const Matrix& regressors) const {
    if (targets.empty() || regressors.empty()) return Matrix(targets.rows(), regressors.rows());
    std::vector<Gram> grams;
    for (const Moments& fold : folds_) {
      const Matrix left = regressors * fold.sums;
      grams.push_back({times_transposed(left, regressors), times_transposed(left, targets),
                       diagonal_of(times_transposed(targets * fold.sums, targets)), fold.steps});
    }
    Gram total = total_of(grams);
    const double ridge = regressors.rows() == columns() ? regularization_.ridge : 0;
    if (regularization_.method == Regression::elastic_net) return sparse_fit(grams, total, ridge);
    for (int j = 0; j < columns() && ridge > 0; ++j) {
      if (is_regularized(model_, j)) total.xx(j, j) *= 1 + ridge;
    }
    return transpose(solve_ridge(total.xx, total.xy, 0));
  }

 private:
  static Matrix sparse_fit(std::vector<Gram>& grams, const Gram& total, double least_penalty) {
    const Vector x_scale = equilibration((1 / total.samples) * total.xx);
    ElasticNetGrid grid;
    if (least_penalty > grid.span) {
      const double span = std::min(least_penalty, 1.0);
      grid.alphas = 2 + static_cast<int>(grid.alphas * std::log(span) / std::log(grid.span));
      grid.span = span;
    }
    const Vector y_scale = equilibration((1 / total.samples) * Matrix::diagonal(total.yy));
    for (Gram& gram : grams) {
      gram.xx = scaled(x_scale, gram.xx, x_scale);
      gram.xy = scaled(x_scale, gram.xy, y_scale);
      for (int i = 0; i < count(y_scale); ++i) gram.yy[i] *= y_scale[i] * y_scale[i];
    }
    return scaled(reciprocal(y_scale), cross_validate_elastic_net(grams, grid), x_scale);
  }

  const ModelData& model_;
  const std::vector<Moments>& folds_;
  Regularization regularization_;
};

// Past samples only move one place along.
void set_delay_rows(const ModelData& model, Matrix& transition) {
  const Embedding& e = model.embedding;
  for (int row = e.states(); row < e.size(); ++row) {
    std::fill_n(transition.row(row).data(), transition.cols(), 0.0);
    const int input = row - e.past_inputs_at();
    if (input < 0) {
      transition(row, row - e.measured) = 1;
    } else {
      transition(row, input < e.inputs ? model.lifting.size() + input : row - e.inputs) = 1;
    }
  }
}

void fit_discrete_rows(const Regressor& regressor, const Rows& rows, Matrix& transition) {
  set_rows(transition, rows,
           regressor.fit(regressor.changes(rows), regressor.all_regressors()) +
               selector(rows, transition.cols()));
}

// A derived velocity is by definition the next position less this one, over dt.
void tie_positions(const ModelData& model, Matrix& transition) {
  const int n = model.embedding.measured;
  set_block(
      transition, 0, 0,
      model.dt * row_range(transition, n, n) + selector(index_range(0, n), transition.cols()));
}

// The rows of the inputs, and of how each past input differs from the present one.
Matrix input_rows(const ModelData& model, int columns) {
  const Embedding& e = model.embedding;
  const int lifted = model.lifting.size();
  const Matrix present = selector(index_range(lifted, lifted + e.inputs), columns);
  std::vector<Matrix> parts{present};
  for (int at = e.past_inputs_at(); at < e.size(); at += e.inputs) {
    parts.push_back(selector(index_range(at, at + e.inputs), columns) - present);
  }
  return stacked(parts);
}

// The continuous-time system dz/dt = [A B] [z, u] of KEEDMD, block by block.
class StructuredSystem {
 public:
  StructuredSystem(const ModelData& model, const Regressor& regressor)
      : model_(model),
        regressor_(regressor),
        positions_(count(model.columns.position)),
        columns_(regressor.columns()),
        midpoint_(regressor.all_regressors()),
        system_(regressor.lifted(), columns_) {
    // Past samples are held over the step, like the input.
    const Embedding& e = model.embedding;
    for (int i = 0; i < regressor.lifted(); ++i)
      midpoint_(i, columns_ + i) = i < e.states() || i >= e.size() ? 0.5 : 0;
  }

  // The paper's position dynamics: ṗ − v = B_p u.
  void fit_positions() {
    fit(index_range(0, positions_), selector(index_range(positions_, 2 * positions_), columns_),
        input_rows(model_, columns_));
  }

  // Its velocity dynamics: v̇ = A_v z + B_v u. Features that are no eigenfunctions go likewise.
  void fit_velocities(const EigenRows& eigen) {
    Rows rows = index_range(positions_, model_.embedding.states());
    for (int row = model_.embedding.size(); row < system_.rows(); ++row) {
      if (std::ranges::count(eigen.rows, row) == 0) rows.push_back(row);
    }
    fit(rows, Matrix(count(rows), columns_), Matrix::identity(columns_));
  }

  // Its eigenfunction dynamics: φ̇ − Λ φ = B_φ (u − K x), since Λ already holds the nominal law.
  void fit_eigenfunctions(const EigenRows& eigen) {
    Matrix inputs = input_rows(model_, columns_);
    set_block(inputs, 0, 0, -1.0 * model_.nominal.K);
    fit(eigen.rows, eigen.generator * selector(eigen.rows, columns_), inputs);
  }

  // Standardised first, so that the states' units do not cost the exponential any accuracy.
  [[nodiscard]] Matrix discretized(const Vector& scales) const {
    const Values own = Values(scales).first(system_.rows());
    return scaled(own, discretize(scaled(reciprocal(own), system_, scales), model_.dt),
                  reciprocal(scales));
  }

 private:
  // dz/dt = (known + coefficients · basis) [z, u] on some rows.
  void fit(const Rows& rows, const Matrix& known, const Matrix& basis) {
    const Matrix unexplained = (1 / model_.dt) * regressor_.changes(rows) - known * midpoint_;
    set_rows(system_, rows, known + regressor_.fit(unexplained, basis * midpoint_) * basis);
  }

  const ModelData& model_;
  const Regressor& regressor_;
  int positions_;
  int columns_;
  Matrix midpoint_;
  Matrix system_;
};

}  // namespace

bool is_regularized(const ModelData& model, int column) {
  const int lifted = model.lifting.size();
  if (column >= lifted) return column >= lifted + model.embedding.inputs;
  return column >= model.embedding.size() && !(model.lifting.constant && column == lifted - 1);
}

Moments moments_of(const ModelData& model, const Runs& runs, int rows) {
  const auto dynamics = model.lifted_dynamics();
  if (rows < 0) rows = dynamics.lifted;
  const int size = dynamics.columns() + rows;
  const std::vector<Span> pieces = chunks(runs);
  Matrix sums = parallel_sum(count(pieces), size, size, [&](int p, Matrix& sum) {
    const auto& [run, start, steps] = pieces[p];
    const Matrix z = lift_rows(model.lifting, row_range(runs[run].x, start, steps + 1));
    const Matrix now = row_range(z, 0, steps);
    add_gram(side_by_side(regressors(dynamics, now, row_range(runs[run].u, start, steps)),
                          block(z, 1, 0, steps, rows) - column_range(now, 0, rows)),
             sum);
  });
  return {std::move(sums), static_cast<double>(total_samples(runs) - count(runs))};
}

Vector regressor_scales(const ModelData& model, const std::vector<Moments>& folds) {
  Vector scales(model.lifted_dynamics().columns());
  for (int j = 0; j < count(scales); ++j) {
    double steps = 0;
    for (const Moments& fold : folds) {
      scales[j] += fold.sums(j, j);
      steps += fold.steps;
    }
    scales[j] = scales[j] > 0 ? std::sqrt(scales[j] / steps) : 1;
  }
  return scales;
}

Matrix regress_freely(const ModelData& model, const std::vector<Moments>& folds,
                      const Regularization& regularization) {
  const Regressor regressor(model, folds, regularization);
  Matrix transition(regressor.lifted(), regressor.columns());
  Rows rows = index_range(0, regressor.changing());
  rows.erase(rows.begin() + model.embedding.states(), rows.begin() + model.embedding.size());
  fit_discrete_rows(regressor, rows, transition);
  if (model.embedding.derive_velocity) tie_positions(model, transition);
  set_delay_rows(model, transition);
  return transition;
}

Matrix regress_structured(const ModelData& model, const EigenRows& eigen,
                          const std::vector<Moments>& folds, const Regularization& regularization) {
  const Regressor regressor(model, folds, regularization);
  StructuredSystem system(model, regressor);
  system.fit_positions();
  system.fit_velocities(eigen);
  system.fit_eigenfunctions(eigen);
  Matrix transition = system.discretized(regressor_scales(model, folds));
  if (const Embedding& e = model.embedding; e.derive_velocity) {
    fit_discrete_rows(regressor, index_range(e.measured, e.states()), transition);
    tie_positions(model, transition);
  }
  set_delay_rows(model, transition);
  return transition;
}

}  // namespace keedmd::detail
