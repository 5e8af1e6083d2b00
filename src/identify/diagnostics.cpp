#include "identify/diagnostics.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "base/check.hpp"
#include "base/text.hpp"
#include "identify/options.hpp"
#include "identify/tuning.hpp"
#include "linalg/algebra.hpp"
#include "linalg/decompose.hpp"
#include "model/products.hpp"
#include "model/rollout.hpp"

namespace keedmd::detail {
namespace {

constexpr double kNudge = 1e-5;

// c(x) / scale, unclipped, followed by whatever `projection` and `products` make of it.
Lifting through_network(const ModelData& model, const Matrix& projection) {
  Lifting lifting = Lifting::identity(model.lifting.states(), model.lifting.scale);
  lifting.network = model.lifting.network;
  lifting.projection = projection;
  return lifting;
}

// The features' derivatives along each row of `direction`.
Matrix slopes(const Lifting& lifting, const Matrix& x, const Matrix& direction) {
  const Matrix change =
      lift_rows(lifting, x + kNudge * direction) - lift_rows(lifting, x - kNudge * direction);
  return (0.5 / kNudge) * column_range(change, x.cols(), change.cols() - x.cols());
}

void add_residuals(const TrainingSet& set, const FeatureSpec& spec, ModelData& model) {
  const int n = model.embedding.states();
  const Vector& scale = model.lifting.scale;
  const Modes modes = principal_modes(closed_loop(model.nominal, scale));
  std::vector<int> pool(n);
  std::iota(pool.begin(), pool.end(), n);
  const Products products =
      build_products(modes, {spec.degree, spec.power, set.features.budget}, pool, 2 * n);
  Lifting lifting = through_network(model, modes.projection);
  lifting.products = products.table;

  const Matrix steps = closed_loop_motion(set.splits.front().held_out, model.nominal, model.dt,
                                          tuning::kScoredWindows);
  const Matrix x = column_range(steps, 0, n);
  const Matrix expected = times_transposed(
      column_range(lift_rows(lifting, x), n, count(products.terms)), products.generator);
  const Matrix residual =
      (1 / model.dt) * slopes(lifting, x, model.dt * column_range(steps, n, n)) - expected;
  const Vector missed = diagonal_of(transposed_times(residual, residual));
  const Vector size = diagonal_of(transposed_times(expected, expected));
  for (int i = 0; i < count(products.terms); ++i) {
    const Term& term = products.terms[i];
    if (term.part == Term::Part::imaginary) continue;
    const int last = term.part == Term::Part::real ? i + 1 : i;
    model.summary.eigenfunctions.push_back(
        {term.eigenvalue, term.powers,
         std::sqrt((missed[i] + missed[last]) / (size[i] + size[last] + 1e-300))});
  }
}

void check_invertible(const TrainingSet& set, const FitOptions& options, ModelData& model) {
  const int n = model.embedding.states();
  const Matrix x =
      gather(set.runs, some_windows(set.runs, 1, tuning::kScoredWindows), &Run::x, 0, n);
  const Lifting c = through_network(model, Matrix::identity(n));
  std::vector<Matrix> jacobians(x.rows(), Matrix(n, n));
  for (int j = 0; j < n; ++j) {
    Vector direction(n);
    direction[j] = c.scale[j];
    const Matrix slope = slopes(c, x, shifted(Matrix(x.rows(), n), direction));
    for (int k = 0; k < x.rows(); ++k) set_block(jacobians[k], j, 0, row_range(slope, k, 1));
  }
  const auto good = std::count_if(jacobians.begin(), jacobians.end(),
                                  [](const Matrix& a) { return determinant(a) > 0; });
  model.summary.invertible_fraction = static_cast<double>(good) / x.rows();
  if (model.summary.invertible_fraction > 1 - tuning::kFoldedShare) return;
  // The paper's loss has no such penalty.
  const bool can_raise = !options.network.penalty && options.recipe == Recipe::standard;
  model.summary.warnings.push_back(fmt::format(
      "c(x) folds over on {:.0f} % of the data, so its eigenfunctions cannot tell those states "
      "from others. Keep the logs within one basin of the equilibrium{}.",
      100 * (1 - model.summary.invertible_fraction),
      can_raise ? ", or set a larger network.penalty" : ""));
}

// B is learned from the part of an input that the state and the other inputs do not give away.
void check_excitation(const TrainingSet& set, ModelData& model) {
  const int n = model.embedding.states();
  const int m = model.embedding.inputs;
  const std::vector<Span> steps = some_windows(set.runs, 1, tuning::kRegressionSamples);
  const Matrix ones(count(steps), 1, Vector(steps.size(), 1.0));
  const Matrix data = side_by_side(side_by_side(gather(set.runs, steps, &Run::u, 0, m), ones),
                                   gather(set.runs, steps, &Run::x, 0, n));
  const Matrix gram = transposed_times(data, data);
  const Matrix precision = solve_ridge(gram, Matrix::identity(gram.rows()), 0);
  for (int i = 0; i < m; ++i) {
    const double variation = gram(i, i) - gram(i, m) * gram(i, m) / gram(m, m);
    const double own = 1 / (precision(i, i) * variation);
    if (own > tuning::kLeastExcitation) continue;
    const bool control = i < model.embedding.controls();
    model.summary.warnings.push_back(
        fmt::format("The {} {} is too poorly excited to identify B: only {:.2g} % of its variance "
                    "is independent of the state and the other inputs. {}",
                    control ? "input" : "disturbance", acting_names(model.columns)[i], 100 * own,
                    control ? fmt::format("While logging, add random steps of about ±{:.2g} to it, "
                                          "each held for a few samples.",
                                          0.5 * std::sqrt(variation / gram(m, m)))
                            : "Log a time in which it moves by itself, or leave it out."));
  }
}

void check_equilibrium(const FitOptions& options, ModelData& model) {
  const Names names = state_names(model.columns);
  for (int i = 0; i < count(names); ++i) {
    const double value = model.nominal.x_equilibrium[i];
    const double margin = tuning::kClippingMargin * (model.range(1, i) - model.range(0, i));
    if (value > model.range(0, i) - margin && value < model.range(1, i) + margin) continue;
    model.summary.warnings.push_back(fmt::format(
        "The equilibrium has {} = {:.4g}, outside the training range ({:.4g} to "
        "{:.4g}). Log runs that reach it{}.",
        names[i], value, model.range(0, i), model.range(1, i),
        options.nominal.x_equilibrium.empty() ? ", or give the x_equilibrium that you mean" : ""));
  }
}

// The share of the surrogate's squared one-step error that the two samples before explain, for the
// state where it is largest. Were the logged state whole, the past could add nothing to it.
double memory_share(const ModelData& surrogate, const Runs& runs) {
  const Embedding& e = surrogate.embedding;
  const std::vector<Span> steps = some_windows(runs, 3, tuning::kRegressionSamples);
  Matrix samples(count(steps), 0);
  for (int k = 0; k < 3; ++k) {
    samples = side_by_side(samples, side_by_side(gather(runs, steps, &Run::x, k, e.states()),
                                                 gather(runs, steps, &Run::u, k, e.inputs)));
  }
  if (count(steps) < tuning::kSamplesPerRegressor * samples.cols()) return 0;
  samples = centred(samples);
  const Matrix errors =
      centred(gather(runs, steps, &Run::x, 3, e.states()) -
              column_range(next_states(surrogate, gather(runs, steps, &Run::x, 2, e.size()),
                                       gather(runs, steps, &Run::u, 2, e.inputs)),
                           0, e.states()));
  const Matrix cross = transposed_times(samples, errors);
  const Matrix gains = solve_ridge(transposed_times(samples, samples), cross, 0);
  double share = 0;
  for (int i = count(surrogate.columns.position); i < e.states(); ++i) {
    const Vector error = column(errors, i);
    share = std::max(share, dot(column(gains, i), column(cross, i)) / dot(error, error));
  }
  return share;
}

// Whether the user has narrowed the search, beyond naming a method.
bool shapes_model(const FitOptions& options) {
  return pins_lifting(options) || options.dynamics || options.hidden_states ||
         options.recipe == Recipe::paper;
}

// The method auto searches all kinds of model only if nothing narrows it.
const char* or_auto(const FitOptions& options) {
  return options.method == Method::automatic || shapes_model(options)
             ? ""
             : ", or fit with --method auto";
}

// Whether another kind of model would do much better. The automatic method has tried them all.
void check_model_class(const TrainingSet& set, const FitOptions& options, double error,
                       Names& warnings) {
  if (!set.surrogate || options.method == Method::automatic ||
      options.dynamics == Dynamics::nonlinear || options.hidden_states > 0 ||
      !(error > tuning::kNoticeableError)) {
    return;
  }
  const ModelData& surrogate = set.surrogate->model;
  const double relifted =
      relifted_error(surrogate, set.measured.held_out, set.fit_horizon, set.spread);
  const Candidate shape{.features = set.surrogate->spec, .dynamics = surrogate.kind()};
  if (!shape.plain() && loses_to_baseline(error, relifted)) {
    warnings.push_back(fmt::format(
        "A nonlinear model would predict clearly better: over {} steps its held-out error is {} of "
        "the data's spread, against {} for this one. Use --dynamics nonlinear{}.",
        set.fit_horizon, percent(relifted), percent(error), or_auto(options)));
  } else if (relifted > tuning::kNoticeableError &&
             memory_share(surrogate, set.measured.training) > tuning::kMostOf) {
    warnings.push_back(fmt::format(
        "The held-out error is {} of the data's spread, and earlier samples explain most of "
        "each step's error. So the plant has a state that was not logged, an input that acts late, "
        "a noisy sensor, or a nonlinearity that this model lacks. Log any such state too{}.",
        percent(error), or_auto(options)));
  }
}

void check_accuracy(const TrainingSet& set, const FitOptions& options, double error,
                    Summary& summary) {
  if (!(error < tuning::kPoorError)) {
    summary.warnings.push_back(fmt::format(
        "The model predicts poorly: its held-out error over {} steps is {} of the data's "
        "spread. Something that moves the plant may be missing from the logs. Name every actuator "
        "as an input and every measured load as a disturbance{}{}.",
        set.fit_horizon, percent(error), or_auto(options),
        options.horizon == 0 && set.fit_horizon > 1 ? ", or try a shorter horizon" : ""));
  }
  const double own = summary.held_out.front().error;
  for (const Score& score : summary.held_out) {
    if (score.name != "DMDc" || !loses_to_baseline(own, score.error)) continue;
    // The method dmdc gives that fit only if nothing else shapes the model.
    const bool shaped = options.method == Method::dmdc || shapes_model(options);
    summary.warnings.push_back(fmt::format(
        "A plain linear fit predicts the held-out data better ({} against {}). {}, or log more.",
        percent(score.error), percent(own),
        shaped ? "Leave out the settings that shape the model" : "Use --method dmdc"));
  }
}

}  // namespace

void diagnose(const TrainingSet& set, const FitOptions& options, const Candidate& candidate,
              double fitted_error, ModelData& model) {
  if (candidate.features.degree > 0) {
    add_residuals(set, candidate.features, model);
    // A nonlinear model that borrows no eigenfunctions is none the worse for theirs.
    if (model.nonlinear.empty() || !model.nonlinear.borrowed.empty())
      check_invertible(set, options, model);
  }
  check_excitation(set, model);
  check_equilibrium(options, model);
  check_model_class(set, options, fitted_error, model.summary.warnings);
  check_accuracy(set, options, fitted_error, model.summary);
}

}  // namespace keedmd::detail
