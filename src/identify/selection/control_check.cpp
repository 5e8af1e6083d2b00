#include "identify/selection/control_check.hpp"

#include <algorithm>
#include <cmath>

#include "base/check.hpp"
#include "base/memory.hpp"
#include "base/parallel.hpp"
#include "base/random.hpp"
#include "control/condense.hpp"
#include "control/cost_to_go.hpp"
#include "identify/nominal/surrogate.hpp"
#include "linalg/algebra.hpp"
#include "runtime/qp.hpp"

namespace keedmd::detail {
namespace {

constexpr int kLongestHorizon = 40;
constexpr int kTrials = 16;
// The targets go this much further than the logs did. Following the logs themselves would call for
// the logged inputs, and those are just what a model has been fitted to get right.
constexpr double kOverreach = 1.3;

// MPC with input bounds alone, put together from the runtime's parts. A linear model is condensed
// once, and a bilinear one at every step.
class PlainMpc {
 public:
  PlainMpc(const ModelData& model, const Matrix& weights, const Spread& inputs, int horizon,
           const Matrix& linear)
      : dynamics_(model.lifted_dynamics()),
        signals_(dynamics_.inputs),
        compliance_(dynamics_.inputs) {
    for (int i = 0; i < dynamics_.inputs; ++i) {
      signals_[i] = i;
      lower_.resize(lower_.size() + horizon, inputs.least[i]);
      upper_.resize(upper_.size() + horizon, inputs.most[i]);
    }
    problem_ = {.lifted = dynamics_.lifted,
                .states = model.embedding.states(),
                .inputs = dynamics_.inputs,
                .horizon = horizon,
                .control_horizon = horizon,
                .weights = weights.data(),
                .bounded = dynamics_.inputs,
                .bounded_signals = signals_.data(),
                .compliance = compliance_.data()};
    if (!linear.empty()) terminal_ = riccati_terminal(problem_, model.embedding, linear);
    if (terminal_) problem_.terminal = terminal_->data();
    if (model.kind() == Dynamics::linear) {
      fixed_ = condense(dynamics_, problem_, Matrix::identity(problem_.parameters()),
                        Matrix(horizon, dynamics_.inputs));
    }
  }

  [[nodiscard]] int rows() const { return problem_.rows(); }

  // Replaces `plan` (horizon × inputs) if it can. `reference` holds steps 1 to the horizon.
  void improve(const Matrix& z, const Matrix& reference, runtime::QpSolver<double>& solver,
               Matrix& plan) const {
    Matrix parameters(1, problem_.parameters());
    set_block(parameters, 0, 0, z);
    parameters(0, problem_.one_at()) = 1;
    set_block(parameters, 0, problem_.reference_at(), as_row(reference.values()));
    std::optional<Condensed> fresh;
    if (dynamics_.multipliers > 0) {
      fresh = condense(dynamics_, problem_, transpose(parameters), plan);
      solver.refactor();
    }
    if (!fresh && !fixed_) return;
    const Condensed& qp = fresh ? *fresh : *fixed_;
    const Matrix unconstrained = fresh ? qp.response : parameters * qp.response;
    if (solver.solve({rows(), qp.gram.data(), qp.softness.data(), unconstrained.data(),
                      lower_.data(), upper_.data()},
                     10 * rows()) == runtime::QpStatus::solved) {
      plan = transpose(
          Matrix(plan.cols(), plan.rows(), Vector(solver.values(), solver.values() + rows())));
    }
  }

 private:
  runtime::Dynamics<double> dynamics_;
  std::vector<int> signals_;
  Vector compliance_;
  Vector lower_;
  Vector upper_;
  runtime::Problem<double> problem_;
  std::optional<Matrix> terminal_;
  std::optional<Condensed> fixed_;
};

class ControlTrial {
 public:
  ControlTrial(const ModelData& model, const ModelData& plant, const Runs& runs, int horizon,
               const Matrix& linear)
      : model_(model),
        plant_(plant),
        horizon_(horizon),
        inputs_(spread_of(runs, &Run::u)),
        weights_(plain_weights()),
        mpc_(model, weights_, inputs_, horizon, linear) {}

  [[nodiscard]] double cost(const Run& run, const Span& span, Random random) const {
    const int n = model_.embedding.states();
    const int m = model_.embedding.inputs;
    const auto target = [&](int k) {
      return kOverreach * block(run.x, std::min(k, run.samples() - 1), 0, 1, n);
    };
    Matrix s = row_range(run.x, span.start, 1);
    for (int i = 0; i < n; ++i) s(0, i) += 0.05 * plant_.lifting.scale[i] * random.normal();
    Matrix plan(horizon_, m);
    Matrix reference(horizon_, n);
    Memory memory([&](auto& arena) { return runtime::QpSolver<double>(mpc_.rows(), arena); });
    runtime::QpSolver<double> solver(mpc_.rows(), memory.arena());
    solver.reset();
    double total = 0;
    for (int k = span.start; k < span.start + span.steps; ++k) {
      for (int p = 0; p < horizon_; ++p) set_block(reference, p, 0, target(k + p + 1));
      mpc_.improve(lift_rows(model_.lifting, s), reference, solver, plan);
      const Matrix u = row_range(plan, 0, 1);
      s = next_states(plant_, s, u);
      const Matrix signals =
          side_by_side(side_by_side(u, u), column_range(s, 0, n) - target(k + 1));
      total += dot((signals * weights_).values(), signals.values());
      set_block(plan, 0, 0, row_range(plan, 1, horizon_ - 1));
    }
    return std::isnan(total) ? kInfinity : total;
  }

 private:
  // An error of 6 % of a state's spread costs as much as a typical input. Velocities cost less.
  [[nodiscard]] Matrix plain_weights() const {
    Vector weights;
    for (const double spread : inputs_.deviation) weights.push_back(1 / (spread * spread));
    weights.resize(2 * weights.size());
    const int positions = count(model_.columns.position);
    for (int i = 0; i < model_.embedding.states(); ++i) {
      const double weight = positions > 0 && i >= positions ? 30 : 300;
      weights.push_back(weight / std::pow(plant_.lifting.scale[i], 2));
    }
    return Matrix::diagonal(weights);
  }

  const ModelData& model_;
  const ModelData& plant_;
  int horizon_;
  Spread inputs_;
  Matrix weights_;
  PlainMpc mpc_;
};

}  // namespace

double control_cost(const ModelData& model, const ModelData& plant, const Runs& runs, int horizon,
                    const Matrix& linear) {
  horizon = std::min(horizon, kLongestHorizon);
  int longest = 0;
  for (const Run& run : runs) longest = std::max(longest, run.samples() - 1);
  const int steps = std::min(4 * horizon, (4 * longest + 4) / 5);
  const std::vector<Span> spans = some_windows(runs, steps, kTrials);
  const ControlTrial trial(model, plant, runs, horizon, linear);
  const Matrix logarithms = parallel_sum(count(spans), 1, 1, [&](int i, Matrix& sum) {
    sum(0, 0) += std::log(trial.cost(runs[spans[i].run], spans[i], Random(0, i)) + 1e-300);
  });
  return std::exp(logarithms(0, 0) / count(spans));
}

}  // namespace keedmd::detail
