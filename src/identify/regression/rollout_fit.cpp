#include "identify/regression/rollout_fit.hpp"

#include <algorithm>
#include <cmath>

#include "base/check.hpp"
#include "identify/regression/regression.hpp"
#include "identify/tuning.hpp"
#include "linalg/algebra.hpp"
#include "linalg/decompose.hpp"
#include "linalg/lbfgs.hpp"

namespace keedmd::detail {
namespace {

// The columns span the changes that a column of the transition may take, each of typical size 1.
// A mechanical system's positions follow its velocities, so the kinematics stay as they are.
Matrix free_directions(const ModelData& model, const RolloutFitOptions& options) {
  const Embedding& e = model.embedding;
  const int positions = count(model.columns.position);
  const int features = options.features_too ? model.lifting.size() - e.size() : 0;
  const int driven = e.states() - positions;
  Matrix directions(model.lifting.size(), driven + features);
  for (int j = 0; j < driven; ++j) {
    const double scale = options.regressor_scales[positions + j];
    directions(positions + j, j) = scale;
    if (positions > 0) directions(j, j) = scale * model.dt * (e.derive_velocity ? 1 : 0.5);
  }
  for (int j = 0; j < features; ++j) {
    directions(e.size() + j, driven + j) = options.regressor_scales[e.size() + j];
  }
  return directions;
}

// How much a steady push in each direction moves the loss, over a rollout.
Matrix push_moments(const Matrix& transition, const Matrix& directions, const Vector& weights,
                    int horizon) {
  const Matrix A = column_range(transition, 0, transition.rows());
  Matrix moments(directions.cols(), directions.cols());
  Matrix response = directions;
  for (int k = 0; k < horizon; ++k) {
    add_gram(scaled(weights, row_range(response, 0, count(weights)), {}), moments);
    response = A * response + directions;
  }
  return (1.0 / horizon) * moments;
}

double mean_diagonal(const Matrix& a, int size) {
  double sum = 0;
  for (int i = 0; i < size; ++i) sum += a(i, i);
  return sum / size;
}

}  // namespace

Matrix fit_rollouts(const ModelData& model, const RolloutLoss& loss,
                    const RolloutFitOptions& options, Progress& progress) {
  const Embedding& e = model.embedding;
  const int lifted = model.lifting.size();
  const int columns = model.transition.cols();
  const int rows = options.features_too ? lifted : e.states();
  const Matrix directions = free_directions(model, options);
  const int driven = directions.cols() - (options.features_too ? lifted - e.size() : 0);
  const Vector unscale = reciprocal(options.regressor_scales);

  // transition = start + directions · change · diag(unscale). The ridge draws the states' rows to a
  // linear model, and the features' rows to their regression.
  Matrix change(directions.cols(), columns);
  Matrix anchor = change;
  Vector penalties(columns);
  const double ridge = options.ridge * options.horizon * options.horizon;
  for (int j = 0; j < columns; ++j) {
    if (!is_regularized(model, j)) continue;
    penalties[j] = ridge;
    for (int i = 0; i < driven; ++i) {
      const int row = e.states() - driven + i;
      anchor(i, j) = -model.transition(row, j) / unscale[j] / directions(row, i);
    }
  }
  const auto transition_at = [&](const Matrix& c) {
    return model.transition + directions * scaled({}, c, unscale);
  };

  // The Hessian is nearly a Kronecker product. Whitening by its factors, taken afresh now and
  // then, is what lets L-BFGS converge on such collinear regressors.
  constexpr int kRound = tuning::kIterationsPerRound;
  for (int done = 0; done < options.iterations; done += kRound) {
    const Matrix current = transition_at(change);
    Matrix push = push_moments(current, directions, loss.weights(), options.horizon);
    const double typical = mean_diagonal(push, driven);
    push += (tuning::kPreconditionerDamping * typical) * Matrix::identity(push.rows());
    const Matrix left = whitener(push, 0);
    const Matrix right = whitener(scaled(unscale, loss.regressor_moments(current), unscale) +
                                      (1 / typical) * Matrix::diagonal(penalties),
                                  1e-9);
    if (!all_finite(left.values()) || !all_finite(right.values())) break;

    const auto moved = [&](const Matrix& x) { return change + transposed_times(left, x * right); };
    const Objective objective = [&](const Matrix& x, Matrix& gradient) {
      progress.advance(0);
      const Matrix c = moved(x);
      Matrix full;
      const double error = loss.evaluate(transition_at(c), rows, full);
      const Matrix pull = scaled({}, c - anchor, penalties);
      gradient =
          left * times_transposed(
                     scaled({}, transposed_times(directions, full), unscale) + 2.0 * pull, right);
      return error + dot(pull.values(), (c - anchor).values());
    };
    Matrix x(change.rows(), columns);
    Matrix unused;
    const double before = objective(x, unused);
    const double after = minimize(objective, x, std::min(kRound, options.iterations - done), 1e-4);
    change = moved(x);
    if (!(tuning::kChance * after < before)) break;
  }
  return transition_at(change);
}

}  // namespace keedmd::detail
