#include "control/design.hpp"

#include <algorithm>
#include <cmath>

#include "base/check.hpp"
#include "control/condense.hpp"
#include "control/cost_to_go.hpp"
#include "data/columns.hpp"
#include "linalg/algebra.hpp"
#include "linalg/decompose.hpp"
#include "model/model_data.hpp"

namespace keedmd::detail {
namespace {

// The solver needs one optimum. If some combination of inputs costs nothing, it is charged a
// billionth of what its effect on the states costs, which picks the smallest of the optima.
Matrix strictly_convex(const Matrix& system, const Settings& settings, int states) {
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
    const Matrix signals = stacked({row_range(pulse, 0, states), settings.output_rows * pulse});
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

}  // namespace

Design::Design(Model model, Settings settings)
    : model_(std::move(model)), settings_(std::move(settings)) {
  const ModelData& data = ModelData::of(model_);
  view_.dt = data.dt;
  view_.embedding = data.embedding;
  view_.lifting = data.lifting.view();
  network_ = Aligned(data.lifting.network.weights);
  view_.lifting.network.weights = network_.data();
  view_.dynamics = data.lifted_dynamics();
  view_.nominal_gain = data.nominal.K.data();
  view_.disturbance_gain = settings_.disturbance_gain;

  const Matrix system = column_range(data.transition, 0, model_.lifted() + model_.inputs());
  weights_ = strictly_convex(system, settings_, model_.states());
  describe_problem();
  describe_signals();
  add_riccati_parts(system);
  if (data.kind() == Dynamics::linear) condense();
}

void Design::describe_problem() {
  view_.always_feasible = true;
  for (int signal = 0; signal < count(settings_.has_rows); ++signal) {
    if (!settings_.has_rows[signal]) continue;
    bounded_.push_back(signal);
    compliance_.push_back(settings_.compliance[signal]);
    if (signal >= model_.inputs() && compliance_.back() == 0) view_.always_feasible = false;
  }
  view_.problem = {.lifted = model_.lifted(),
                   .states = model_.states(),
                   .inputs = model_.inputs(),
                   .outputs = settings_.output_rows.rows(),
                   .horizon = settings_.horizon,
                   .control_horizon = settings_.control_horizon,
                   .offset_free = settings_.offset_free,
                   .output_rows = settings_.output_rows.data(),
                   .output_targets = settings_.output_targets.data(),
                   .weights = weights_.data(),
                   .bounded = count(bounded_),
                   .bounded_signals = bounded_.data(),
                   .compliance = compliance_.data()};
  const int rows = view_.problem.rows();
  if (rows > kMaxQpRows || view_.problem.parameters() > 3 * kMaxQpRows) {
    fail(
        "the QP would have {} rows and {} parameters, and the limits are {} and {}. Shorten the "
        "horizon, or bound fewer states.",
        rows, view_.problem.parameters(), kMaxQpRows, 3 * kMaxQpRows);
  }
  view_.max_iterations = settings_.max_iterations == 0 ? 100 + 10 * rows : settings_.max_iterations;
}

void Design::describe_signals() {
  const Nominal& nominal = model_.nominal();
  origin_ = joined(joined(nominal.u_equilibrium, Vector(model_.inputs())), nominal.x_equilibrium);
  origin_.resize(settings_.lower.size());
  const Matrix range = shifted(model_.training_range(), nominal.x_equilibrium, -1);
  for (int i = 0; i < model_.states(); ++i) {
    absurd_.push_back(std::min(1e12, runtime::kAbsurd * max_abs(column_range(range, i, 1))));
  }
  wraps_.resize(model_.measured());
  for (const int i : angle_indices(model_.columns())) wraps_[i] = 1;

  view_.origin = origin_.data();
  view_.lower = settings_.lower.data();
  view_.upper = settings_.upper.data();
  view_.input_reference = settings_.input_reference.data();
  view_.absurd = absurd_.data();
  view_.wraps = wraps_.data();
}

void Design::add_riccati_parts(const Matrix& system) {
  const ModelData& data = ModelData::of(model_);
  if (settings_.riccati_terminal) {
    const Matrix own =
        side_by_side(block(system, 0, 0, data.embedding.size(), data.embedding.size()),
                     row_range(model_.B(), 0, data.embedding.size()));
    const bool plain =
        (model_.lifted() == data.embedding.size() && data.kind() == Dynamics::linear) ||
        data.dmdc.empty();
    const std::optional<Matrix> cost =
        riccati_terminal(view_.problem, data.embedding, plain ? own : data.dmdc);
    if (!cost) {
      fail(
          "riccati_terminal: the Riccati equation has no solution, because the model has a mode "
          "that costs something and that the inputs cannot stabilise. Give Q_terminal instead.");
    }
    terminal_ = *cost;
  }
  if (!settings_.terminal_extra.empty())
    terminal_ = state_terminal(view_.problem, settings_.terminal_extra);
  if (!terminal_.empty()) view_.problem.terminal = terminal_.data();
  if (grows(system, settings_.horizon)) {
    feedback_ = first_gain(view_.problem, system, terminal_);
    view_.problem.feedback = feedback_.data();
  }
}

void Design::condense() {
  const runtime::Problem<double>& problem = view_.problem;
  auto condensed = detail::condense(view_.dynamics, problem, Matrix::identity(problem.parameters()),
                                    Matrix(problem.horizon, problem.inputs));
  if (!condensed) {
    fail(
        "the model's response grows too much over {} steps, with the input free for {}, to "
        "optimise in double precision. Shorten the horizon, or lengthen the control horizon.",
        problem.horizon, problem.control_horizon);
  }
  gram_ = Aligned(condensed->gram.values());
  softness_ = std::move(condensed->softness);
  response_ = Aligned(condensed->response.values());
  view_.gram = gram_.data();
  view_.softness = softness_.data();
  view_.response = response_.data();
}

}  // namespace keedmd::detail
