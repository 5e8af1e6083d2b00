#include "control/design.hpp"

#include <algorithm>
#include <cmath>

#include "base/check.hpp"
#include "control/cost_to_go.hpp"
#include "control/expected_error.hpp"
#include "control/steady_state.hpp"
#include "control/step_cost.hpp"
#include "control/tangent_pattern.hpp"
#include "data/columns.hpp"
#include "linalg/algebra.hpp"
#include "linalg/decompose.hpp"
#include "model/coverage.hpp"
#include "model/reach.hpp"

namespace keedmd::detail {
namespace {

// The solver needs one optimum. If some combination of inputs costs nothing, it is charged a
// billionth of what its effect on the states costs, which picks the smallest of the optima.
Matrix strictly_convex(const Matrix& system, const Settings& settings, int states,
                       const Matrix& outputs) {
  const int lifted = system.rows();
  const int m = system.cols() - lifted;
  Matrix weights = settings.weights;
  const Matrix own = block(weights, 0, 0, m, m) + block(weights, m, m, m, m);
  if (symmetric_eigen(unit_diagonal(own)).values.front() > 1e-9) return weights;

  const int rest = weights.rows() - 2 * m;
  const Matrix A = column_range(system, 0, lifted);
  Matrix pulse = column_range(system, lifted, m);
  Matrix effect = own;
  for (int k = 0; k < std::min(settings.horizon, 20); ++k) {
    const Matrix signals = stacked({row_range(pulse, 0, states), outputs * pulse});
    effect += transposed_times(signals, block(weights, 2 * m, 2 * m, rest, rest) * signals);
    pulse = A * pulse;
  }
  for (int i = 0; i < m; ++i) weights(i, i) += effect(i, i) > 0 ? 1e-9 * effect(i, i) : 1e-9;
  return weights;
}

// Whether the response to an input grows much over one more horizon. This costs far less than the
// eigenvalues of a large model would.
bool grows(const Matrix& system, int horizon) {
  const int lifted = system.rows();
  const Matrix step = transpose(column_range(system, 0, lifted));
  Matrix pulse = transpose(column_range(system, lifted, system.cols() - lifted));
  double largest = 0;
  for (int k = 0; k < 2 * horizon; ++k) {
    if (k <= horizon) largest = std::max(largest, max_abs(pulse));
    pulse = pulse * step;
  }
  return !(max_abs(pulse) <= 20 * largest);
}

// [c A B E] of the model's state at the equilibrium, with E for the disturbances.
Matrix tangent_at_equilibrium(const ModelData& data) {
  if (!data.nonlinear.empty()) return data.nonlinear.tangent_at_origin(data.lifting.view());
  const int lifted = data.lifting.size();
  return side_by_side(Matrix(lifted, 1),
                      column_range(data.transition, 0, lifted + data.embedding.inputs));
}

// The slopes of outputs on the lifted state by the extended state, at the equilibrium.
Matrix slopes_at_equilibrium(const Lifting& lifting, const Matrix& outputs) {
  Matrix nudges(lifting.extended, lifting.extended);
  Vector steps(lifting.extended, runtime::kNudge<double>);
  for (int i = 0; i < lifting.states(); ++i) steps[i] *= lifting.scale[i];
  for (int i = 0; i < lifting.extended; ++i) nudges(i, i) = steps[i];
  const Matrix change = lift_rows(lifting, nudges) - lift_rows(lifting, -1.0 * nudges);
  return 0.5 * times_transposed(outputs, scaled(reciprocal(steps), change, {}));
}

// As `runtime::Dynamics::panels` is laid out.
Aligned in_panels(const Matrix& matrix) {
  constexpr int kRows = runtime::kMaxLanes;
  const std::size_t columns = matrix.cols();
  Aligned panels(runtime::whole_vectors(matrix.rows()) * columns);
  for (int i = 0; i < matrix.rows(); ++i) {
    double* const row = panels.data() + (i - i % kRows) * columns + i % kRows;
    for (int j = 0; j < matrix.cols(); ++j) row[j * kRows] = matrix(i, j);
  }
  return panels;
}

// On logs that the model explains fully, its filter would all but ignore the sensors. But the plant
// may meet loads that the logs did not contain, and `adapt` says that it will not stay as it was.
FilterOptions filter_options(const Settings& settings) {
  constexpr double kDoubt = 0.05;
  constexpr double kDoubtIfAdapting = 0.3;
  const bool settles = settings.disturbance_gain > 0;
  return {.settling_steps = settles ? 1 / settings.disturbance_gain : 0,
          .lasting_loads = settles && settings.offset_free,
          .doubt = settings.adapt ? kDoubtIfAdapting : kDoubt};
}

// The step of an input that moves one of the first states across its span. It is followed for no
// longer than an unstable plant's response stays of a like size.
double reach_of(const Matrix& system, int input, const Vector& spans, int states, int horizon) {
  constexpr int kMostSteps = 20;
  Vector z(system.rows());
  Vector u(system.cols() - system.rows());
  u[input] = 1;
  double effect = 0;
  for (int k = 0; k < std::min(horizon, kMostSteps); ++k) {
    z = times(system, joined(z, u));
    for (int j = 0; j < states; ++j) effect = std::max(effect, std::abs(z[j]) / spans[j]);
  }
  return effect > 0 ? 1 / effect : kInfinity;
}

bool is_width(double width) { return std::isfinite(width) && width > 0; }

// The deviation of an output, if those of the states are independent.
double through(Values slopes, Values deviations) {
  double variance = 0;
  for (int i = 0; i < count(deviations); ++i) variance += std::pow(slopes[i] * deviations[i], 2);
  return std::sqrt(variance);
}

}  // namespace

Design::Design(Model model, Settings settings)
    : model_(settings.riccati_terminal ? riccati_model(model) : std::move(model)),
      data_(ModelData::of(model_)),
      settings_(std::move(settings)),
      filter_(data_, filter_options(settings_)) {
  view_.offset_free = settings_.offset_free;
  view_.disturbance_gain = settings_.disturbance_gain;
  view_.adapt = settings_.adapt;
  view_.shortest_turn = settings_.shortest_turn;
  view_.sqp_iterations = settings_.sqp_iterations;
  view_.search_iterations = settings_.search_iterations;
  view_.searches_on_need = settings_.searches_on_need;

  Matrix tangent = tangent_at_equilibrium(data_);
  const Matrix system = column_range(tangent, 1, tangent.rows() + model_.inputs());
  describe_model();
  describe_problem(system);
  describe_signals();
  measure_spans(system);
  if (settings_.bound_confidence > 0) tighten_bounds();
  add_riccati_parts(tangent, system);
  if (view_.path == runtime::Path::condensed && view_.is_linear())
    tables_.build(std::move(tangent), settings_.small_tables, view_);
}

void Design::describe_model() {
  view_.dt = data_.dt;
  view_.embedding = data_.embedding;
  view_.lifting = data_.lifting.view();
  network_ = Aligned(data_.lifting.network.weights);
  view_.lifting.network.weights = network_.data();
  view_.map = data_.nonlinear.view();
  if (view_.has_map()) {
    reach_ = find_reach(view_.map);
    view_.map.reach = reach_.data();
  }
  if (!view_.has_map()) view_.dynamics = data_.lifted_dynamics();
  if (view_.dynamics.multipliers > 0) {
    panels_ = in_panels(data_.transition);
    view_.dynamics.panels = panels_.data();
  }
  if (!data_.observer.empty()) view_.observer = filter_.gain().data();
  view_.filter = filter_.view();
  view_.nominal_gain = data_.nominal.K.data();

  dead_time_ = model_.dead_time();
  lags_.assign(dead_time_.begin(), dead_time_.begin() + model_.inputs());
  view_.dead_time = dead_time_.data();
  view_.skipped = std::ranges::min(lags_);
  view_.longest_dead_time = std::ranges::max(dead_time_);
  for (int& lag : lags_) lag -= view_.skipped;

  output_rows_ = output_slopes_ = settings_.output_rows;
  if (!view_.has_map()) return;
  const int size = data_.embedding.size();
  output_rows_ = output_slopes_ = column_range(settings_.output_rows, 0, size);
  output_features_ = column_range(settings_.output_rows, size, model_.lifted() - size);
  if (max_abs(output_features_) == 0) return;
  view_.output_features = output_features_.data();
  output_slopes_ = slopes_at_equilibrium(data_.lifting, settings_.output_rows);
}

void Design::describe_problem(const Matrix& system) {
  const int m = model_.inputs();
  weights_ = strictly_convex(system, settings_, model_.states(), output_slopes_);
  for (const runtime::Guard<double>& guard : settings_.guards)
    settings_.has_rows[guard.output] = settings_.has_rows[guard.state];
  view_.guards = count(settings_.guards);
  view_.guard_table = settings_.guards.data();
  view_.always_feasible = true;
  view_.couples_inputs =
      settings_.control_horizon < settings_.horizon || max_abs(block(weights_, m, m, m, m)) > 0;
  for (int signal = 0; signal < count(settings_.has_rows); ++signal) {
    if (!settings_.has_rows[signal]) continue;
    bounded_.push_back(signal);
    compliance_.push_back(settings_.compliance[signal]);
    if (signal >= m && compliance_.back() == 0) view_.always_feasible = false;
    if (signal >= m && signal < 2 * m) view_.couples_inputs = true;
  }
  const bool holds_drift = settings_.adapt && view_.is_linear();
  view_.problem = {.lifted = system.rows(),
                   .states = model_.states(),
                   .inputs = m,
                   .outputs = output_rows_.rows(),
                   .horizon = settings_.horizon,
                   .control_horizon = settings_.control_horizon,
                   .with_offset = settings_.offset_free || holds_drift,
                   .disturbances = model_.disturbances(),
                   .lags = std::ranges::max(lags_) > 0 ? lags_.data() : nullptr,
                   .output_rows = output_rows_.data(),
                   .output_targets = settings_.output_targets.data(),
                   .weights = weights_.data(),
                   .bounded = count(bounded_),
                   .bounded_signals = bounded_.data(),
                   .compliance = compliance_.data()};
  pattern_ = tangent_pattern(view_);
  if (!pattern_.empty()) view_.pattern = pattern_.data();
  view_.path = settings_.path.value_or(cheaper_path(data_, view_, settings_.scarce_memory));
  view_.max_iterations =
      settings_.max_iterations == 0 ? ample_iterations(view_) : settings_.max_iterations;
  // Two gigabytes.
  constexpr double kMostNumbers = 1 << 28;
  const runtime::StageShape shape = view_.stages();
  if (view_.path == runtime::Path::stagewise &&
      2.0 * shape.horizon * shape.width() * shape.stride() > kMostNumbers) {
    fail("a horizon of {} on {} states would take too much memory. Shorten the horizon.",
         shape.horizon, shape.states);
  }
}

void Design::describe_signals() {
  // Where the logs set no limit. Its square still fits in a float.
  constexpr double kLargestSignal = 1e12;
  const Nominal& nominal = model_.nominal();
  const Values trim = nominal.u_equilibrium;
  const int m = model_.inputs();
  origin_ = joined(joined(trim.first(m), Vector(m)), nominal.x_equilibrium);
  origin_.resize(settings_.lower.size());
  origin_ = joined(origin_, trim.subspan(m));
  const Matrix range = shifted(model_.training_range(), nominal.x_equilibrium, -1);
  plausible_limit_.assign(model_.states() + model_.disturbances(), kLargestSignal);
  for (int i = 0; i < model_.states(); ++i) {
    plausible_limit_[i] =
        std::min(kLargestSignal, runtime::kPlausibleFactor * max_abs(column_range(range, i, 1)));
  }
  wraps_.resize(model_.states());
  for (const int i : angle_indices(model_.columns())) wraps_[i] = 1;
  range_ =
      shifted(covered_range(model_), Values(nominal.x_equilibrium).first(model_.measured()), -1);

  view_.origin = origin_.data();
  view_.lower = settings_.lower.data();
  view_.upper = settings_.upper.data();
  view_.input_reference = settings_.input_reference.data();
  view_.plausible_limit = plausible_limit_.data();
  view_.wraps = wraps_.data();
  view_.range = range_.data();
}

void Design::measure_spans(const Matrix& system) {
  // Without logs, a signal is taken to span this many of its scales.
  constexpr double kScalesInSpan = 4;
  // An exact model's error is rounding, which a float makes this share of the span.
  constexpr double kLeastError = 1e-6;
  constexpr double kMostOverReach = 10;
  const int n = model_.states();
  for (int i = 0; i < n; ++i) {
    const double width = data_.range(1, i) - data_.range(0, i);
    const double span = is_width(width) ? width : kScalesInSpan * data_.lifting.scale[i];
    spans_.push_back(wraps_[i] != 0 ? std::min(span, runtime::kTurn<double>) : span);
  }
  for (int i = 0; i < model_.inputs(); ++i) {
    const int at = system.rows() + i;
    double span = view_.has_map() ? view_.map.upper[at] - view_.map.lower[at] : kInfinity;
    if (const double room = settings_.upper[i] - settings_.lower[i]; is_width(room)) {
      span = is_width(span) ? std::min(span, room) : room;
    }
    if (!is_width(span)) {  // What would move a state across its span within the horizon.
      double effect = 0;
      for (int j = 0; j < n; ++j) effect = std::max(effect, std::abs(system(j, at)) / spans_[j]);
      span = effect > 0 ? 1 / (effect * settings_.horizon) : 1;
    }
    // The stagewise solver's tolerances follow the span, and a bound such as 1e9 says nothing of
    // it.
    if (view_.path == runtime::Path::stagewise && !view_.has_map())
      span = std::min(span, kMostOverReach * reach_of(system, i, spans_, n, settings_.horizon));
    spans_.push_back(span);
  }
  for (int i = 0; i < output_slopes_.rows(); ++i) {
    const double span = through(output_slopes_.row(i), Values(spans_).first(n));
    spans_.push_back(is_width(span) ? span : 1);
  }
  view_.spans = spans_.data();

  expected_error_ = expected_error(data_, 1);
  for (int i = 0; i < count(expected_error_); ++i) {
    expected_error_[i] = std::max(expected_error_[i], kLeastError * spans_[i]);
  }
  if (!expected_error_.empty()) view_.expected_error = expected_error_.data();
}

// The back-off of chance-constrained MPC (Schwarm and Nikolaou, 1999), with normal errors.
void Design::tighten_bounds() {
  const runtime::Problem<double>& p = view_.problem;
  const double deviations = normal_quantile(settings_.bound_confidence);
  for (const int signal : bounded_) {
    const int i = signal - 2 * p.inputs;
    for (int k = 0; k < p.stages_of(signal); ++k) {
      const Vector errors = expected_error(data_, view_.skipped + k + 1);
      const double error = i < 0          ? 0
                           : i < p.states ? errors[i]
                                          : through(output_slopes_.row(i - p.states), errors);
      margins_.push_back(deviations * error);
    }
  }
  view_.margins = margins_.data();
}

void Design::add_riccati_parts(const Matrix& tangent, const Matrix& system) {
  const Embedding& embedding = data_.embedding;
  const int size = embedding.size();
  const int m = model_.inputs();
  if (settings_.riccati_terminal) {
    const Matrix by_inputs = block(tangent, 0, 1 + tangent.rows(), size, embedding.inputs);
    Matrix own = side_by_side(block(tangent, 0, 0, size, 1 + size), by_inputs);
    const bool constant = !view_.has_map() && data_.lifting.constant;
    const bool plain = view_.has_map() || data_.dmdc.empty() ||
                       (data_.kind() == Dynamics::linear &&
                        model_.lifted() == size + (constant && view_.observer != nullptr ? 1 : 0));
    if (!plain) {
      set_block(own, 0, 1, data_.dmdc);
    } else if (constant) {
      set_block(own, 0, 0, block(tangent, 0, model_.lifted(), size, 1));
    }
    runtime::Problem<double> linearized = view_.problem;
    linearized.output_rows = output_slopes_.data();
    const std::optional<Matrix> cost =
        riccati_terminal(linearized, embedding, column_range(own, 1, size + m));
    if (!cost) {
      fail(
          "riccati_terminal: the Riccati equation has no solution, because the model has a mode "
          "that costs something and that the inputs cannot stabilise. Give Q_terminal instead.");
    }
    const bool rests_at_references =
        !view_.has_map() && view_.observer == nullptr && embedding.disturbances == 0;
    terminal_ = rests_at_references
                    ? *cost
                    : about_steady_state(view_.problem, embedding, *cost, own, spans_);
  }
  if (!settings_.terminal_extra.empty())
    terminal_ = state_terminal(view_.problem, settings_.terminal_extra);
  if (!terminal_.empty()) view_.problem.terminal = terminal_.data();
  if (view_.path == runtime::Path::condensed && grows(system, settings_.horizon)) {
    feedback_ = first_gain(view_.problem, system, terminal_);
    view_.problem.feedback = feedback_.data();
  }
}

}  // namespace keedmd::detail
