#include "identify/state_space/likelihood/likelihood.hpp"

#include <algorithm>
#include <cmath>

#include "base/parallel.hpp"
#include "identify/state_space/likelihood/follower.hpp"
#include "identify/state_space/tuning.hpp"
#include "linalg/decompose.hpp"
#include "model/observer.hpp"

namespace keedmd::detail {
namespace {

constexpr int kShares = 4;  // Of the segments, each summed by one thread.

// The filter that a model was last refined with.
SteadyKalman last_filter(const StateSpace& model) { return {model.gain, {}, model.innovation, {}}; }

Matrix as_matrix(const Sensitivity& values, int rows, int cols) {
  Matrix matrix(rows, cols);
  for (int i = 0; i < rows; ++i) std::copy_n(values.row(i), cols, matrix.row(i).data());
  return matrix;
}

// The likelihood alone often puts a noise at zero, because the other parameters have absorbed it. A
// prior that grows with its size leaves it as large as the logs allow (Chung and others, 2013).
double lift_of(const Parameter& parameter) {
  if (parameter.role == Parameter::sensor) return 0.5;  // Flat in the square root of its size.
  return parameter.role == Parameter::shock ? tuning::kNoiseLift : 0;
}

double rollout_variance(const Loss& loss, const Records& records, int range, int i) {
  return loss.squares(range, i) / std::max(1.0, loss.samples(range, i)) +
         std::pow(records.resolution[i], 2);
}

// How many steps from sample k pass before an error in the outputs has been amplified too much.
// What it does in the first `transient` steps says more of the model's basis than of the plant.
int predictable_steps(Equations& equations, const Run& run, Values before, Values estimate,
                      int outputs, int k, int transient, int most) {
  constexpr double kNudge = 1e-6;
  Vector plain(estimate.begin(), estimate.end());
  Vector nudged = plain;
  for (int i = 0; i < outputs; ++i) nudged[i] += kNudge / (1 + i);
  double first = kNudge;
  for (int step = 0; step < most; ++step) {
    equations.read_taps(run, k + step, before);
    equations.advance(plain.data());
    equations.advance(nudged.data());
    for (int i = 0; i < outputs; ++i) {
      const double error = std::abs(nudged[i] - plain[i]);
      if (step < transient) first = std::max(first, error);
      if (!(error < tuning::kMostAmplification * first)) return step + 1;
    }
  }
  return most;
}

// Eliminates a segment's start from its Gram matrix, by the Schur complement. Adds what is left to
// `sum`, and returns the start's step.
Matrix eliminate_start(Matrix gram, Values start, Values precisions, Matrix& sum) {
  constexpr double kRounding = 1e-10;
  const int size = count(start);
  const int free = gram.rows() - 1 - size;
  for (int i = 0; i < size; ++i) {
    gram(free + i, free + i) += precisions[i];
    gram(gram.rows() - 1, free + i) += precisions[i] * start[i];
  }
  std::vector<int> others = index_range(0, free);
  others.push_back(gram.rows() - 1);
  const Matrix rows = picked_rows(gram, others);
  const Matrix root = whitener(block(gram, free, free, size, size), kRounding);
  const Matrix half = times_transposed(root, column_range(rows, free, size));
  sum += picked_rows(transpose(rows), others) - transposed_times(half, half);
  return -1.0 * transposed_times(root, half);
}

}  // namespace

Likelihood::Likelihood(const StateSpace& model, const Records& records, const LossOptions& options)
    : records_(records), options_(options), branches_(records.segments.size()) {
  const int width = model.states + count(model.taps);
  if (model.is_linear()) {
    const Equations equations(model, records);
    slopes_ = as_matrix(equations.slopes(), count(equations.pool()), width);
  } else {
    const SteadyKalman filter = last_filter(model);
    Follower follower(model, records, filter, kNoFold);
    slopes_ = Matrix(count(follower.equations.pool()), width);
    double visits = 0;
    for (int s = 0; s < count(records.segments); ++s) {
      follower.follow(s, {}, [&](int k, Values, double, Values) {
        constexpr int kStride = 7;
        if (k % kStride != 0 && visits > 0) return;
        follower.equations.differentiate();
        const Matrix slopes = as_matrix(follower.equations.slopes(), slopes_.rows(), width);
        if (!all_finite(slopes.values())) return;
        slopes_ += slopes;
        ++visits;
      });
    }
    slopes_ = (1 / visits) * slopes_;
  }
  shift_ = Matrix(model.states, model.states);
  // A load starts within its usual range. Were it free, it could stand in for the constant term and
  // for any slow response.
  start_precisions_.assign(model.states + records.inputs(), std::pow(tuning::kVaguePrior, -2));
  const Matrix A = tangent(model);
  const Matrix process = model.process_noise();
  for (int i = model.states - model.loads; i < model.states; ++i)
    start_precisions_[i] += (1 - A(i, i) * A(i, i)) / process(i, i);
  if (options.rollouts > 0) plan_rollouts(model);
}

// A gain that was tuned with one tangent may be unstable with another, though the two are close.
Loss Likelihood::resume(const StateSpace& model) {
  Loss fresh = evaluate(model);
  if (model.is_linear() || model.transition.rows() != model.states) return fresh;
  const Matrix none =
      std::exchange(shift_, model.transition - column_range(tangent(model), 0, model.states));
  if (Loss kept = evaluate(model); kept.total + 1 < fresh.total) return kept;
  shift_ = none;
  return fresh;
}

// Each sample lies in one rollout within the horizon and, where the plant is predictable for much
// longer, in one long one.
void Likelihood::plan_rollouts(const StateSpace& model) {
  const SteadyKalman filter = last_filter(model);
  const int horizon = records_.horizon;
  parallel_for(count(branches_), [&](int s) {
    const Span& span = records_.segments[s];
    Follower follower(model, records_, filter, kNoFold);
    Equations equations(model, records_);
    // The first estimates owe more to the fitted start than to the filter.
    const int first = span.start + std::min(kObserverWarmUp, span.steps / 4);
    int next[2] = {first, first};
    follower.follow(s, {}, [&](int k, Values estimate, double, Values) {
      for (const int range : {0, 1}) {
        const int most = std::min(
            span.start + span.steps - k,
            range == 0 ? horizon
                       : std::max(records_.samples() / tuning::kFewestSegments, 4 * horizon));
        if (k != next[range] || most == 0) continue;
        const int steps = predictable_steps(equations, records_.runs[span.run],
                                            Values(model.starts[s]).subspan(model.states), estimate,
                                            model.outputs, k, horizon / 4, most);
        if (range == 0 || steps > 2 * horizon) branches_[s].push_back({k, steps, range});
        next[range] += steps;
      }
    });
  });
}

Matrix Likelihood::tangent(const StateSpace& model) const {
  return mean_tangent(model, Equations(model, records_), slopes_);
}

Loss Likelihood::evaluate(const StateSpace& model) const {
  const Matrix transition = column_range(tangent(model), 0, model.states) + shift_;
  std::optional<SteadyKalman> filter = kalman_filter(model, transition);
  if (!filter) return {};
  const int p = model.outputs;
  const int segments = count(records_.segments);
  const int shares = std::min(kShares, segments);
  const Matrix sums = parallel_sum(shares, 5, p + 1, [&](int share, Matrix& sum) {
    Follower follower(model, records_, *filter, options_.held_out);
    for (int s = share; s < segments; s += shares) follower.follow(s, branches_[s]);
    Matrix own(5, p + 1);
    set_block(own, 0, 0, stacked({follower.squares, follower.samples}));
    set_block(own, 4, 0, {{follower.deviance, follower.counted}});
    sum += own;
  });
  Loss loss{0,          sums(4, 0),        block(sums, 0, 0, 2, p), block(sums, 2, 0, 2, p),
            transition, std::move(*filter)};
  const Matrix& innovation = loss.filter.innovation;
  loss.one_step += sums(4, 1) / 2 * std::log(determinant(unit_diagonal(innovation)));
  for (int i = 0; i < p; ++i) {
    loss.one_step += sums(4, 1) / 2 * std::log(innovation(i, i));
    for (const int range : {0, 1})
      loss.total += options_.rollouts * loss.samples(range, i) / 2 *
                    std::log(rollout_variance(loss, records_, range, i));
  }
  loss.total += loss.one_step;
  for (const Parameter& parameter : model.parameters) {
    if (parameter.freedom != Parameter::fixed)
      loss.total +=
          std::pow(parameter.value / parameter.prior, 2) / 2 - lift_of(parameter) * parameter.value;
  }
  for (int s = 0; s < segments; ++s) {
    for (int i = 0; i < count(start_precisions_); ++i)
      loss.total += start_precisions_[i] * std::pow(model.starts[s][i], 2) / 2;
  }
  return std::isfinite(loss.total) ? loss : Loss{};
}

Quadratic Likelihood::linearize(const StateSpace& model, const Loss& at) const {
  const int p = model.outputs;
  const int segments = count(records_.segments);
  Quadratic result{.free = {}, .hessian = {}, .gradient = {}, .starts = {}};
  for (int i = 0; i < count(model.parameters); ++i) {
    if (model.parameters[i].freedom != Parameter::fixed) result.free.push_back(i);
  }
  const int free = count(result.free);
  const GainSlopes gain =
      differentiate_gain(model, Equations(model, records_), slopes_, at.transition, at.filter,
                         result.free, free + model.states + records_.inputs());
  Matrix weights(2, p);
  for (int i = 0; i < 2 * p; ++i)
    weights.values()[i] = options_.rollouts / rollout_variance(at, records_, i / p, i % p);
  const Linearization linearization{result.free, gain.gain, weights};

  const int shares = std::min(kShares, segments);
  std::vector<Matrix> grams(shares, Matrix(free + 1, free + 1));
  std::vector<Matrix> excess(shares);
  Vector counted(shares);
  result.starts.resize(segments);
  parallel_for(shares, [&](int share) {
    Follower follower(model, records_, at.filter, options_.held_out, &linearization);
    for (int s = share; s < segments; s += shares) {
      follower.follow(s, branches_[s]);
      result.starts[s] = eliminate_start(std::move(follower.gram), model.starts[s],
                                         start_precisions_, grams[share]);
    }
    counted[share] = follower.counted;
    excess[share] = follower.counted * Matrix::identity(p) - follower.scatter;
  });
  for (int share = 1; share < shares; ++share) {
    grams[0] += grams[share];
    excess[0] += excess[share];
    counted[0] += counted[share];
  }
  result.hessian = block(grams[0], 0, 0, free, free);
  result.gradient = block(grams[0], 0, free, free, 1);

  // The covariance of the errors depends on the parameters too. This is its Fisher information.
  const Matrix white = whitener(at.filter.innovation, 0);
  Matrix changes(free, p * p);
  for (int c = 0; c < free; ++c) {
    const Values row = gain.innovation.row(c);
    const Matrix change =
        times_transposed(white * Matrix(p, p, Vector(row.begin(), row.end())), white);
    set_block(changes, c, 0, as_row(change.values()));
    const Parameter& parameter = model.parameters[result.free[c]];
    const double precision = 1 / (parameter.prior * parameter.prior);
    result.gradient(c, 0) += dot(change.values(), excess[0].values()) / 2 +
                             precision * parameter.value - lift_of(parameter);
    result.hessian(c, c) += precision;
  }
  const double efficiency = (tuning::kDegreesOfFreedom + p) / (tuning::kDegreesOfFreedom + p + 2);
  result.hessian += (efficiency * counted[0] / 2) * times_transposed(changes, changes);
  return result;
}

// The pulls come from the adjoint of the filter, run backwards (Bryson and Frazier, 1963).
Trace Likelihood::trace(const StateSpace& model, const Factors& variables) const {
  const int n = model.states;
  const int p = model.outputs;
  const SteadyKalman filter = last_filter(model);
  const Matrix precision = solve_positive(filter.innovation, Matrix::identity(p));
  Trace trace{Matrix(records_.samples(), count(variables)), Matrix(records_.samples(), n),
              Vector(records_.samples())};
  Follower follower(model, records_, filter, kNoFold, nullptr, variables);
  std::vector<int> entries;
  for (const Variable& variable : variables) entries.push_back(follower.equations.entry(variable));
  int first = 0;
  for (int s = 0; s < count(records_.segments); first += records_.segments[s++].steps + 1) {
    const Span& span = records_.segments[s];
    std::vector<Sensitivity> jacobians;
    Matrix errors(span.steps + 1, p);
    follower.follow(s, {}, [&](int k, Values, double weight, Values error) {
      const int row = k - span.start;
      for (int v = 0; v < count(entries); ++v)
        trace.values(first + row, v) = follower.equations.pool()[entries[v]];
      if (row > 0) trace.weights[first + row - 1] = weight;
      for (int i = 0; i < p; ++i) errors(row, i) = -weight * dot(precision.row(i), error);
      follower.equations.differentiate();
      jacobians.push_back(follower.equations.jacobian());
    });
    for (int row = span.steps; row > 0; --row) {
      const std::span<double> pull = trace.pulls.row(first + row - 1);
      for (int i = 0; i < n; ++i) {
        const double later = trace.pulls(first + row, i);
        for (int j = 0; j < n; ++j) pull[j] += later * jacobians[row].row(i)[j];
      }
      for (int j = 0; j < p; ++j) {
        for (int i = 0; i < n; ++i) errors(row, j) -= pull[i] * filter.gain(i, j);
      }
      for (int j = 0; j < p; ++j) pull[j] += errors(row, j);
      std::for_each(model.sums.rbegin(), model.sums.rend(),
                    [&](const Sum& sum) { pull[sum.from] += sum.factor * pull[sum.to]; });
    }
  }
  return trace;
}

}  // namespace keedmd::detail
