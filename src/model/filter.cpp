#include "model/filter.hpp"

#include <algorithm>
#include <cmath>

#include "linalg/algebra.hpp"
#include "linalg/decompose.hpp"
#include "linalg/kalman.hpp"

namespace keedmd::detail {
namespace {

// The covariance of loads that drift, over `steps`, by as much as the filter could just detect in
// that time. Where it already follows such a drift, that is little. A change of the loads moves the
// state along `directions`, in every step if it `lasts` and otherwise once.
Matrix detectable_drift(const SteadyKalman& filter, const Matrix& directions, bool lasts,
                        double steps) {
  constexpr int kMostSteps = 1000;  // The response has settled by then.
  const int summed = static_cast<int>(std::clamp<double>(steps, 1, kMostSteps));
  const Matrix white = whitener(filter.innovation, 0);
  Matrix information(directions.cols(), directions.cols());
  Matrix error = directions;
  for (int k = 0; k < summed; ++k) {
    add_gram(white * row_range(error, 0, white.rows()), information);
    error = filter.decay * error;
    if (lasts) error += directions;
  }
  return (summed / (steps * steps)) *
         solve_ridge(information, Matrix::identity(information.rows()), 1e-9);
}

Matrix block_diagonal(const Matrix& a, const Matrix& b) {
  Matrix result(a.rows() + b.rows(), a.cols() + b.cols());
  set_block(result, 0, 0, a);
  set_block(result, a.rows(), a.cols(), b);
  return result;
}

// The fixed point of the filter under constant y and u, as a function of [1, y, u].
Matrix steady_estimate(const Matrix& A, const Matrix& constant, const Matrix& B,
                       const Matrix& gain) {
  constexpr double kLeak = 1e-12;  // A mode that the sensors cannot see stays at zero.
  const Matrix identity = Matrix::identity(A.rows());
  const Matrix kept = identity - side_by_side(gain, Matrix(A.rows(), A.rows() - gain.cols()));
  return solve((1 + kLeak) * identity - kept * A,
               side_by_side(side_by_side(kept * constant, gain), kept * B));
}

// The covariance of the state after a few horizons of inputs that wander over their range, given
// the outputs and the inputs now.
Matrix spread_in_motion(const ModelData& model, const Matrix& tangent, const Vector& sensor) {
  const int n = tangent.rows();
  const int m = model.input_range.cols();
  const double horizon = std::max(1, model.summary.horizon);
  Matrix step =
      block_diagonal(column_range(tangent, 1, n), (1 - 1 / horizon) * Matrix::identity(m));
  set_block(step, 0, n, column_range(tangent, 1 + n, m));
  // An unstable plant was held by its controller.
  step = (1 / std::max(1.0, spectral_radius(step))) * step;
  Vector variances;
  for (int j = 0; j < m; ++j)
    variances.push_back(std::pow(model.input_range(1, j) - model.input_range(0, j), 2) /
                        (6 * horizon));
  Matrix covariance = block_diagonal(model.process_noise, Matrix::diagonal(variances));
  for (int steps = 1; steps < 4 * horizon; steps *= 2, step = step * step)
    covariance += times_transposed(step * covariance, step);
  const std::vector<int> known = concatenated(index_range(0, count(sensor)), index_range(n, n + m));
  const Matrix seen = picked_rows(covariance, known);
  const Matrix told =
      whitener(picked_rows(transpose(seen), known) + Matrix::diagonal(joined(sensor, variances)),
               1e-9) *
      seen;
  return block(covariance - transposed_times(told, told), 0, 0, n, n);
}

const double* data_or_null(const Matrix& matrix) {
  return matrix.empty() ? nullptr : matrix.data();
}

}  // namespace

Matrix extended_tangent(const ModelData& model) {
  if (!model.nonlinear.empty()) return model.nonlinear.tangent_at_origin(model.lifting.view());
  const int size = model.embedding.size();
  const int lifted = model.lifting.size();
  const Matrix constant =
      model.lifting.constant ? block(model.transition, 0, lifted - 1, size, 1) : Matrix(size, 1);
  return side_by_side(side_by_side(constant, block(model.transition, 0, 0, size, size)),
                      block(model.transition, 0, lifted, size, model.embedding.inputs));
}

Filter::Filter(const ModelData& model, const FilterOptions& options) : gain_(model.observer) {
  if (model.process_noise.empty()) return;
  const Embedding& e = model.embedding;
  const int n = e.size();
  const int p = e.measured;
  const Matrix tangent = extended_tangent(model);
  Matrix A = column_range(tangent, 1, n);
  Matrix process = model.process_noise;
  Vector sensor;
  for (int i = 0; i < p; ++i) {
    sensor.push_back(std::pow(model.sensor_noise[i], 2));
    process(i, i) += options.doubt * options.doubt * sensor[i];
  }
  const auto solve_riccati = [&] {
    std::optional<SteadyKalman> found = steady_kalman(A, process, sensor);
    if (!found) fail("the model's noise gives no Kalman filter; fit it again");
    return std::move(*found);
  };
  SteadyKalman filter = solve_riccati();

  Matrix directions(n, 0);
  if (options.lasting_loads) {
    // They push the state as the process noise does, and there is one for each measurement, which
    // is what removes every offset (Pannocchia and Rawlings, 2003).
    const Matrix seen = row_range(model.process_noise, 0, p);
    directions = transpose(solve_ridge(column_range(seen, 0, p), seen, 1e-6));
    // The drift that a log can miss grows as the square of its shortness.
    constexpr double kShortLog = 600;
    const double missed = std::pow(kShortLog / std::max<double>(1, model.summary.samples), 2);
    process = block_diagonal(
        process, (1 + missed) * detectable_drift(filter, directions, true, options.settling_steps));
    A = block_diagonal(A, Matrix::identity(p));
    set_block(A, 0, n, directions);
    filter = solve_riccati();
    offset_gain_ = directions * row_range(filter.gain, n, p);
  } else if (options.settling_steps > 0 && e.loads > 0 && model.nonlinear.empty()) {
    // A steady gain must be able to correct the loads that a wrong start has left.
    const Matrix own = column_range(Matrix::identity(n), n - e.loads, e.loads);
    const Matrix drift = detectable_drift(filter, own, false, options.settling_steps);
    if (all_finite(drift.values())) process += times_transposed(own * drift, own);
    filter = solve_riccati();
  }
  const int lasting = directions.cols();
  gain_ = row_range(filter.gain, 0, n);
  if (e.rests() && model.nonlinear.empty()) {
    const Matrix padded = stacked({tangent, Matrix(lasting, tangent.cols())});
    const Matrix rest = steady_estimate(A, column_range(padded, 0, 1),
                                        column_range(padded, 1 + n, e.inputs), filter.gain);
    rest_ = stacked({row_range(rest, 0, n), directions * row_range(rest, n, lasting)});
  }
  if (model.nonlinear.empty() && !options.moving) return;

  first_ = filter.covariance;
  if (e.rests())
    first_ += block_diagonal(spread_in_motion(model, tangent, sensor), Matrix(lasting, lasting));
  for (int i = 0; i < e.states(); ++i) {
    // One measurement says nothing of a derived velocity.
    first_(i, i) += i < p ? sensor[i] : std::pow(model.lifting.scale[i], 2);
  }
  directions_ = std::move(directions);
  process_ = std::move(process);
  sensor_ = std::move(sensor);
}

runtime::Filter<double> Filter::view() const {
  return {.lasting = offset_gain_.cols(),
          .offset_gain = data_or_null(offset_gain_),
          .rest = data_or_null(rest_),
          .directions = data_or_null(directions_),
          .process = data_or_null(process_),
          .sensor = sensor_.empty() ? nullptr : sensor_.data(),
          .first = data_or_null(first_)};
}

}  // namespace keedmd::detail
