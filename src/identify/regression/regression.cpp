#include "identify/regression/regression.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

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

Rows range(int first, int end) {
  Rows rows(end - first);
  std::iota(rows.begin(), rows.end(), first);
  return rows;
}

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

  // The changes z⁺ − z of these rows.
  [[nodiscard]] Matrix changes(const Rows& rows) const {
    return side_by_side(Matrix(count(rows), columns()), selector(rows, lifted()));
  }

  [[nodiscard]] Matrix all_regressors() const {
    return selector(range(0, columns()), columns() + lifted());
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
    if (regularization_.method == Regression::elastic_net) return sparse_fit(grams, total);
    const int inputs_end = lifted() + model_.embedding.inputs;
    for (int j = model_.embedding.size(); j < columns() && regressors.rows() == columns(); ++j) {
      if (j < lifted() || j >= inputs_end) total.xx(j, j) *= 1 + regularization_.ridge;
    }
    return transpose(solve_ridge(total.xx, total.xy, 0));
  }

 private:
  static Matrix sparse_fit(std::vector<Gram>& grams, const Gram& total) {
    const Vector x_scale = equilibration((1 / total.samples) * total.xx);
    const Vector y_scale = equilibration((1 / total.samples) * Matrix::diagonal(total.yy));
    for (Gram& gram : grams) {
      gram.xx = scaled(x_scale, gram.xx, x_scale);
      gram.xy = scaled(x_scale, gram.xy, y_scale);
      for (int i = 0; i < count(y_scale); ++i) gram.yy[i] *= y_scale[i] * y_scale[i];
    }
    return scaled(reciprocal(y_scale), cross_validate_elastic_net(grams), x_scale);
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
  set_block(transition, 0, 0,
            model.dt * row_range(transition, n, n) + selector(range(0, n), transition.cols()));
}

// The rows of the inputs, and of how each past input differs from the present one.
Matrix input_rows(const ModelData& model, int columns) {
  const Embedding& e = model.embedding;
  const int lifted = model.lifting.size();
  const Matrix present = selector(range(lifted, lifted + e.inputs), columns);
  std::vector<Matrix> parts{present};
  for (int at = e.past_inputs_at(); at < e.size(); at += e.inputs) {
    parts.push_back(selector(range(at, at + e.inputs), columns) - present);
  }
  return stacked(parts);
}

}  // namespace

Moments moments_of(const ModelData& model, const Runs& runs) {
  const auto dynamics = model.lifted_dynamics();
  const int size = dynamics.columns() + dynamics.lifted;
  const std::vector<Span> pieces = chunks(runs);
  Matrix sums = parallel_sum(count(pieces), size, size, [&](int p, Matrix& sum) {
    const auto& [run, start, steps] = pieces[p];
    const Matrix z = lift_rows(model.lifting, row_range(runs[run].x, start, steps + 1));
    const Matrix now = row_range(z, 0, steps);
    add_gram(side_by_side(regressors(dynamics, now, row_range(runs[run].u, start, steps)),
                          row_range(z, 1, steps) - now),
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
  Rows rows = range(0, regressor.lifted());
  rows.erase(rows.begin() + model.embedding.states(), rows.begin() + model.embedding.size());
  fit_discrete_rows(regressor, rows, transition);
  if (model.embedding.derive_velocity) tie_positions(model, transition);
  set_delay_rows(model, transition);
  return transition;
}

Matrix regress_structured(const ModelData& model, const EigenRows& eigen,
                          const std::vector<Moments>& folds, const Regularization& regularization) {
  const Regressor regressor(model, folds, regularization);
  const Embedding& e = model.embedding;
  const int n = e.states();
  const int lifted = regressor.lifted();
  const int columns = regressor.columns();

  // Past samples are held over the step, like the input.
  Matrix midpoint = regressor.all_regressors();
  for (int i = 0; i < lifted; ++i) midpoint(i, columns + i) = i < n || i >= e.size() ? 0.5 : 0;

  // dz/dt = (known + coefficients · basis) [z, u] on some rows.
  Matrix system(lifted, columns);
  const auto fit_rows = [&](const Rows& rows, const Matrix& known, const Matrix& basis) {
    const Matrix unexplained = (1 / model.dt) * regressor.changes(rows) - known * midpoint;
    set_rows(system, rows, known + regressor.fit(unexplained, basis * midpoint) * basis);
  };

  const int positions = count(model.columns.position);
  Matrix inputs = input_rows(model, columns);
  fit_rows(range(0, positions), selector(range(positions, 2 * positions), columns), inputs);

  Rows free = range(positions, n);
  for (int row = e.size(); row < lifted; ++row) {
    if (std::count(eigen.rows.begin(), eigen.rows.end(), row) == 0) free.push_back(row);
  }
  fit_rows(free, Matrix(count(free), columns), Matrix::identity(columns));

  // Λ already holds the nominal law, so eigenfunctions are driven by v = u − K x.
  set_block(inputs, 0, 0, -1.0 * model.nominal.K);
  fit_rows(eigen.rows, eigen.generator * selector(eigen.rows, columns), inputs);

  // Standardised first, so that the states' units do not cost the exponential any accuracy.
  const Vector scales = regressor_scales(model, folds);
  const Values own = Values(scales).first(lifted);
  Matrix transition = scaled(own, discretize(scaled(reciprocal(own), system, scales), model.dt),
                             reciprocal(scales));
  if (e.derive_velocity) {
    fit_discrete_rows(regressor, range(positions, n), transition);
    tie_positions(model, transition);
  }
  set_delay_rows(model, transition);
  return transition;
}

}  // namespace keedmd::detail
