#include "identify/nominal/nominal.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "base/check.hpp"
#include "identify/tuning.hpp"
#include "linalg/algebra.hpp"
#include "linalg/decompose.hpp"
#include "linalg/linear_systems.hpp"
#include "model/rollout.hpp"

namespace keedmd::detail {
namespace {

constexpr int kMostNewtonSteps = 30;

// `given`, followed by those entries of `rest` that it lacks.
Vector completed(const Vector& given, Values rest) {
  return joined(given, rest.subspan(given.size()));
}

Vector zero_or_mean(const Spread& spread) {
  Vector centre = spread.mean;
  for (int i = 0; i < count(centre); ++i) {
    const double past = std::min(-spread.least[i], spread.most[i]);
    if (std::abs(centre[i]) < tuning::kNearZeroSpreads * spread.deviation[i] ||
        past > tuning::kPastZeroShare * (spread.most[i] - spread.least[i])) {
      centre[i] = 0;
    }
  }
  return centre;
}

// The surrogate's step from a state at which, and under an input at which, the past has rested.
// Points are rows [x, u] and results rows of x, all in units of their spread.
class SteadyStep {
 public:
  SteadyStep(const ModelData& model, Vector scale) : model_(model), scale_(std::move(scale)) {}

  [[nodiscard]] Matrix next(const Matrix& points) const {
    const Embedding& e = model_.embedding;
    const Matrix natural = scaled({}, points, scale_);
    const Matrix u = column_range(natural, e.states(), e.inputs);
    Matrix s = column_range(natural, 0, e.states());
    for (int d = 0; d < e.input_delays; ++d) s = side_by_side(s, u);
    return scaled({}, column_range(next_states(model_, s, u), 0, e.states()),
                  reciprocal(Values(scale_).first(e.states())));
  }

  [[nodiscard]] Matrix jacobian(const Matrix& point) const {
    constexpr double kProbe = 1e-4;
    const Matrix nudges = kProbe * Matrix::identity(point.cols());
    return (0.5 / kProbe) * transpose(next(shifted(nudges, point.values())) -
                                      next(shifted(-1.0 * nudges, point.values())));
  }

 private:
  const ModelData& model_;
  Vector scale_;
};

// Gauss-Newton with the least change, which picks the nearest of a whole family of equilibria.
// `pace` is how far each state typically moves in a step. The positions' equations only repeat the
// velocities', and chasing their disagreement would slide along that family.
Matrix find_equilibrium(const SteadyStep& step, Matrix point, const Vector& movable,
                        const Vector& pace, int positions) {
  constexpr double kConverged = 1e-6;
  const int n = count(pace);
  Vector weights = reciprocal(pace);
  std::fill_n(weights.begin(), positions, 0);
  const auto drift_at = [&](const Matrix& at) {
    return scaled({}, step.next(at) - column_range(at, 0, n), weights);
  };
  // All the steps together hardly move along a direction whose slope the logs cannot tell.
  const Matrix damping =
      (kMostNewtonSteps * std::pow(tuning::kEquilibriumDrift, 2)) * Matrix::identity(n);
  for (int iteration = 0; iteration < kMostNewtonSteps; ++iteration) {
    const Matrix drift = drift_at(point);
    if (!(max_abs(drift) > (iteration == 0 ? tuning::kEquilibriumDrift : kConverged))) break;
    const Matrix slope = scaled(
        weights, step.jacobian(point) - row_range(Matrix::identity(point.cols()), 0, n), movable);
    Matrix change = transposed_times(
        solve_ridge(times_transposed(slope, slope) + damping, transpose(drift), 0), slope);
    while (max_abs(change) > kConverged && max_abs(drift_at(point - change)) > max_abs(drift))
      change = 0.5 * change;
    point = point - change;
  }
  return max_abs(point) < tuning::kEquilibriumReach ? point : Matrix(1, point.cols());
}

// From the provisional point; or, if that leads outside the logs, from their mean.
Matrix equilibrium_in_range(const SteadyStep& step, const Runs& runs, const Vector& scale,
                            const Vector& movable, const Vector& pace, int positions) {
  const Spread x = spread_of(runs, &Run::x);
  const Spread u = spread_of(runs, &Run::u);
  const auto point_of = [&](Vector Spread::*field) {
    return scaled({}, as_row(joined(Values(x.*field).first(pace.size()), u.*field)),
                  reciprocal(scale));
  };
  const Matrix least = point_of(&Spread::least);
  const Matrix most = point_of(&Spread::most);
  const auto excess = [&](const Matrix& point) {
    double sum = 0;
    for (int i = 0; i < point.cols(); ++i)
      sum += movable[i] * std::max({0.0, least(0, i) - point(0, i), point(0, i) - most(0, i)});
    return sum;
  };
  Matrix first = find_equilibrium(step, Matrix(1, count(scale)), movable, pace, positions);
  if (excess(first) == 0) return first;
  Matrix second = find_equilibrium(step, scaled({}, point_of(&Spread::mean), movable), movable,
                                   pace, positions);
  return excess(second) == 0 ? second : first;
}

// The continuous-time [A B] whose discretisation is `discrete`: the bilinear transform, corrected
// for as long as that helps.
Matrix undiscretize(const Matrix& discrete, double dt) {
  const int n = discrete.rows();
  const auto transform = [&](const Matrix& system) {
    return (2 / dt) * solve(column_range(system, 0, n) + Matrix::identity(n),
                            system - row_range(Matrix::identity(system.cols()), 0, n));
  };
  Matrix best = transform(discrete);
  // A pole at −1 has no image. Euler's rule is crude, but it always gives a model.
  if (!all_finite(best.values()))
    return (1 / dt) * (discrete - row_range(Matrix::identity(discrete.cols()), 0, n));
  for (int iteration = 0; iteration < kMostNewtonSteps; ++iteration) {
    const Matrix next = best + transform(discrete) - transform(discretize(best, dt));
    if (!(max_abs(discretize(next, dt) - discrete) < max_abs(discretize(best, dt) - discrete)))
      break;
    best = next;
  }
  return best;
}

// The mean square of what each column's own last two samples do not predict, summed in logarithms.
double log_innovation(const std::array<Matrix, 3>& samples) {
  double sum = 0;
  for (int i = 0; i < samples[0].cols(); ++i) {
    const Matrix past =
        centred(side_by_side(column_range(samples[0], i, 1), column_range(samples[1], i, 1)));
    const Matrix now = centred(column_range(samples[2], i, 1));
    const Matrix rest =
        now - past * solve_ridge(transposed_times(past, past), transposed_times(past, now), 0);
    sum += std::log(dot(rest.values(), rest.values()));
  }
  return sum;
}

// The regression u = gain (x − reference) + v of the controls on the state.
struct LoggedLaw {
  Matrix gain;
  bool tracks = false;   // A logged reference.
  double explained = 0;  // The share of the inputs' variance.
  bool causal = false;   // Whether v is better predicted by its own past than u is by its own.
};

LoggedLaw logged_law(const Runs& runs, int n, int m) {
  LoggedLaw law{Matrix(m, n),
                std::ranges::none_of(runs, [](const Run& run) { return run.reference.empty(); })};
  const std::vector<Span> steps = some_windows(runs, 2, tuning::kSelectionSamples);
  if (steps.empty()) return law;
  std::array<Matrix, 3> errors;
  std::array<Matrix, 3> inputs;
  for (int k = 0; k < count(errors); ++k) {
    errors[k] = gather(runs, steps, &Run::x, k, n);
    if (law.tracks) errors[k] = errors[k] - gather(runs, steps, &Run::reference, k, n);
    inputs[k] = gather(runs, steps, &Run::u, k, m);
  }
  const Matrix data = centred(side_by_side(errors[0], inputs[0]));
  const Matrix gram = transposed_times(data, data);
  const Matrix cross = block(gram, 0, n, n, m);
  law.gain = transpose(solve_ridge(block(gram, 0, 0, n, n), cross, 0));
  for (int i = 0; i < m; ++i) {
    law.explained += dot(law.gain.row(i), column(cross, i)) / gram(n + i, n + i) / m;
  }
  // A state also explains an input that drives it slowly, or at a resonance. But then u is the
  // simpler signal, whereas under feedback v is.
  const double open_loop = log_innovation(inputs);
  for (int k = 0; k < count(errors); ++k)
    inputs[k] = inputs[k] - times_transposed(errors[k], law.gain);
  law.causal = log_innovation(inputs) < open_loop - 2 * m * std::log(tuning::kChance);
  return law;
}

// For the controls alone, whose columns of the nominal B are `B`. `scale` covers [x, u].
Matrix choose_gain(const Matrix& A, const Matrix& B, const Runs& runs, const Vector& scale,
                   double duration, Names& notes) {
  const int n = A.rows();
  const int m = B.cols();
  const auto settles = [&](const Matrix& a) {
    return spectral_abscissa(a) < -tuning::kLeastDecay / duration;
  };
  const LoggedLaw law = logged_law(runs, n, m);
  const bool found = law.explained > tuning::kMostOf && (law.tracks || law.causal);
  if (found && settles(A + B * law.gain)) {
    notes.push_back(
        fmt::format("K is the feedback found in the logs; it explains {:.0f} % of the input.",
                    100 * law.explained));
    return law.gain;
  }
  if (law.tracks) {
    notes.emplace_back(
        "The input is not a stabilising linear feedback on the state less the logged reference, so "
        "K does not come from the logs.");
  }
  if (settles(A)) {
    notes.emplace_back("K is zero, since the plant is stable.");
    return Matrix(m, n);
  }
  // Bryson's rule.
  const Values states = Values(scale).first(n);
  const Values inputs = Values(scale).subspan(n, m);
  const auto gain =
      lqr_gain(scaled(reciprocal(states), A, states), scaled(reciprocal(states), B, inputs),
               Matrix::identity(n), Matrix::identity(m));
  if (!gain) {
    notes.emplace_back("K is zero, since the inputs cannot stabilise the nominal model.");
    return Matrix(m, n);
  }
  notes.emplace_back("K is an LQR gain, with each signal weighed by its spread in the logs.");
  return scaled(inputs, *gain, reciprocal(states));
}

Vector typical_steps(const Runs& runs, const Vector& scale) {
  const std::vector<Span> steps = some_windows(runs, 1, tuning::kRegressionSamples);
  const int n = count(scale);
  const Matrix change = gather(runs, steps, &Run::x, 1, n) - gather(runs, steps, &Run::x, 0, n);
  Vector pace = diagonal_of(transposed_times(change, change));
  for (int i = 0; i < n; ++i) pace[i] = std::sqrt(pace[i] / count(steps)) / scale[i] + 1e-12;
  return pace;
}

}  // namespace

void check_given_nominal(Nominal given, const Embedding& embedding) {
  const int n = embedding.states();
  const int controls = embedding.controls();
  const int disturbances = embedding.disturbances;
  if (given.B.rows() == n && given.B.cols() == controls)
    given.B = side_by_side(given.B, Matrix(n, disturbances));
  if (given.K.rows() == controls && given.K.cols() == n)
    given.K = stacked({given.K, Matrix(disturbances, n)});
  if (count(given.u_equilibrium) == controls) given.u_equilibrium.resize(embedding.inputs);
  check_nominal(given, n, embedding.inputs);
  if (!given.K.empty() && max_abs(row_range(given.K, controls, disturbances)) > 0)
    fail("the nominal K feeds the state back to a disturbance; leave those rows out, or zero");
}

Nominal provisional_equilibrium(const Nominal& given, const Columns& columns, const Spread& states,
                                const Spread& inputs) {
  Nominal nominal{.x_equilibrium = given.x_equilibrium, .u_equilibrium = given.u_equilibrium};
  if (given.x_equilibrium.empty()) {
    nominal.x_equilibrium = zero_or_mean(states);
    if (!columns.position.empty()) {
      nominal.x_equilibrium.resize(columns.position.size());
      nominal.x_equilibrium.resize(2 * columns.position.size());
    }
  }
  nominal.u_equilibrium = completed(given.u_equilibrium, zero_or_mean(inputs));
  return nominal;
}

Nominal complete_nominal(const Nominal& given, const ModelData& surrogate, const Runs& runs,
                         int horizon, Names& notes) {
  const int n = surrogate.embedding.states();
  const int m = surrogate.embedding.inputs;
  const Vector& state_scale = surrogate.lifting.scale;
  const Vector scale = joined(state_scale, spread_of(runs, &Run::u).deviation);
  const SteadyStep step(surrogate, scale);

  // No one can move a disturbance, so it stays at its provisional value.
  const int controls = surrogate.embedding.controls();
  Vector movable(n + controls, given.u_equilibrium.empty() ? 1 : 0);
  movable.resize(n + m);
  const int positions = surrogate.columns.position.empty() ? n : n / 2;
  for (int i = 0; i < n; ++i) movable[i] = given.x_equilibrium.empty() && i < positions ? 1 : 0;
  const Matrix point =
      equilibrium_in_range(step, runs, scale, movable, typical_steps(runs, state_scale),
                           count(surrogate.columns.position));
  const Matrix equilibrium =
      shifted(scaled({}, point, scale),
              joined(surrogate.nominal.x_equilibrium, surrogate.nominal.u_equilibrium));

  Nominal nominal = given;
  nominal.x_equilibrium.assign(equilibrium.data(), equilibrium.data() + n);
  nominal.u_equilibrium.assign(equilibrium.data() + n, equilibrium.data() + n + m);
  Matrix system = undiscretize(step.jacobian(point), surrogate.dt);
  if (!all_finite(system.values())) fail("no model fits these logs; check them for wild values");
  system = scaled(state_scale, system, reciprocal(scale));
  Names estimated;
  if (given.A.empty()) {
    nominal.A = column_range(system, 0, n);
    estimated.emplace_back("A");
  }
  nominal.B = column_range(system, n, m);
  if (!given.B.empty()) set_block(nominal.B, 0, 0, given.B);
  if (given.B.empty() && m > 0) estimated.emplace_back("B");
  if (given.x_equilibrium.empty()) estimated.emplace_back("x_equilibrium");
  if (given.u_equilibrium.empty() && m > 0) estimated.emplace_back("u_equilibrium");
  if (!estimated.empty())
    notes.push_back(fmt::format("Estimated from the logs: {}.", join(estimated)));
  nominal.K = Matrix(m, n);
  if (!given.K.empty()) {
    set_block(nominal.K, 0, 0, given.K);
  } else if (controls > 0) {
    set_block(nominal.K, 0, 0,
              choose_gain(nominal.A, column_range(nominal.B, 0, controls), runs, scale,
                          horizon * surrogate.dt, notes));
  }
  return nominal;
}

void check_closed_loop(const Nominal& nominal) {
  const double abscissa = spectral_abscissa(closed_loop(nominal));
  if (abscissa < 0) return;
  fail(
      "the closed loop A + B K is not stable: it has an eigenvalue with real part {:.4g}, and "
      "eigenfunctions need all to be negative. {}",
      abscissa,
      nominal.B.cols() > 0
          ? "Check the sign of K (the law is u = K x), or leave K out to have one chosen."
          : "With no input to stabilise it, use the method edmd or auto.");
}

}  // namespace keedmd::detail
