#include "control/step_cost.hpp"

#include <algorithm>
#include <numeric>

#include "base/check.hpp"
#include "base/text.hpp"
#include "control/settings.hpp"
#include "runtime/restart.hpp"

namespace keedmd::detail {
namespace {

constexpr double kTanhOperations = 15;
constexpr double kRowOperations = 20;  // Of the stagewise solver, in an iteration.

double state_size(const ModelData& model) {
  return model.nonlinear.empty() ? model.lifting.size() : model.embedding.size();
}

double lifting_operations(const Lifting& lifting) {
  return count(lifting.network.weights) + 4.0 * lifting.size() +
         kTanhOperations * lifting.network.hidden_layers * lifting.network.width +
         2.0 * lifting.centres.rows() * lifting.states();
}

double advance_operations(const ModelData& model) {
  if (model.nonlinear.empty()) return count(model.transition.values());
  const runtime::NonlinearMap<double> map = model.nonlinear.view();
  return count(model.nonlinear.entries) + map.pool_size() +
         map.units * (map.arguments() + kTanhOperations) +
         (map.borrowed > 0 ? lifting_operations(model.lifting) : 0);
}

double tangent_operations(const ModelData& model) {
  if (model.nonlinear.empty()) return 2 * advance_operations(model);
  const runtime::NonlinearMap<double> map = model.nonlinear.view();
  const double row = map.pool_size() + 2 * map.products + map.units * map.arguments();
  const int curved_rows = model.embedding.states() + model.embedding.hidden;
  return advance_operations(model) + curved_rows * row +
         (map.borrowed > 0 ? 2 * model.lifting.states() * lifting_operations(model.lifting) : 0);
}

// The multiply-adds of the parts of a step.
struct Parts {
  Parts(const ModelData& model, const runtime::Design<double>& d) {
    const runtime::Problem<double>& p = d.problem;
    const double horizon = p.horizon;
    const double n = p.lifted;
    const double width = p.one_at();
    const double size = d.stages().size();
    const double rows = p.rows();
    const double variables = p.variables();
    start =
        (1 + d.skipped) * advance_operations(model) +
        (d.has_map() ? 0 : lifting_operations(model.lifting)) +
        (d.has_map() && !model.observer.empty() ? tangent_operations(model) + 2 * n * n * n : 0);
    tangents = d.is_linear() ? 0 : horizon * tangent_operations(model);
    factors = horizon * (width * n * (size + width / 2) + p.inputs * size * (p.inputs + size / 2));
    sweeps = horizon * (3 * n * width + 2 * p.inputs * size) + kRowOperations * rows;
    // A set point skips the previews, and a trajectory does not, so they count half.
    condensing = d.is_linear() ? rows * (p.reference_at() + p.parameters()) / 2
                               : horizon * n * n * variables / 2 +
                                     (horizon * p.states + variables) * variables * variables / 6;
    gram = d.is_linear() ? 0 : rows * variables * (rows + variables) / 2;
  }

  double start;
  double tangents;
  double factors;  // Of the stagewise path.
  double sweeps;
  double condensing;
  double gram;
};

// What the runtime is given for a model with bounds on its inputs alone.
struct PlainDesign {
  PlainDesign(const ModelData& model, int horizon) : inputs(model.embedding.controls()) {
    std::iota(inputs.begin(), inputs.end(), 0);
    view.map = model.nonlinear.view();
    if (!view.has_map()) view.dynamics = model.lifted_dynamics();
    if (!model.dead_time.empty() && !inputs.empty())
      view.skipped =
          *std::min_element(model.dead_time.begin(), model.dead_time.begin() + count(inputs));
    view.problem = {.lifted = static_cast<int>(state_size(model)),
                    .states = model.embedding.states(),
                    .inputs = count(inputs),
                    .horizon = horizon,
                    .control_horizon = horizon,
                    .disturbances = model.embedding.disturbances,
                    .bounded = count(inputs),
                    .bounded_signals = inputs.data()};
    view.path = cheaper_path(model, view, false);
    view.max_iterations = ample_iterations(view);
    view.search_iterations = kSearchIterations;
    view.searches_on_need = true;
    view.always_feasible = true;
  }

  std::vector<int> inputs;
  runtime::Design<double> view;
};

// The mean step's time on each path, in multiply-adds at a desktop core's full rate. The shares are
// from `bench/run scaling` and `bench/run control`.
double condensed_time(const Parts& parts, const runtime::Design<double>& d) {
  // The active-set method changes one row at a time, and a change takes up to rows². This many
  // steps share the changes of one jump.
  constexpr double kStepsBetweenJumps = 40;
  const double rows = d.problem.rows();
  return parts.tangents + parts.condensing + parts.gram / 4 +
         rows * rows * rows / kStepsBetweenJumps;
}

double stagewise_time(const Parts& parts, const runtime::Design<double>& d) {
  // A stage's rows are short, and each waits for the one before.
  constexpr double kStageOverhead = 1200;
  // A linear model's factors change only as far as bounds are active.
  constexpr double kRefactorized = 0.2;
  // A map's terms are gathered one by one.
  constexpr double kGathering = 2;
  constexpr double kStepOverhead = 12000;
  return (d.has_map() ? kGathering : 1) * parts.tangents + parts.sweeps + kStepOverhead +
         kStageOverhead * d.problem.horizon + (d.is_linear() ? kRefactorized : 1) * parts.factors;
}

}  // namespace

runtime::Path cheaper_path(const ModelData& model, const runtime::Design<double>& d, bool scarce) {
  const runtime::Problem<double>& p = d.problem;
  // Multiple shooting needs the planned states, which condensing eliminates.
  if (d.has_map() || p.rows() > kMaxQpRows || p.parameters() > 3 * kMaxQpRows)
    return runtime::Path::stagewise;
  // Below 64 KB of floats, the tables fit any microcontroller that is fast enough.
  constexpr double kFewNumbers = 16384;
  const double rows = p.rows();
  const double dense = rows * (1.5 * rows + (d.is_linear() ? p.reference_at() : 0));
  const double staged =
      (p.horizon + 4.0) * d.stages().stride() * (d.is_linear() ? 1 : 2) * (p.one_at() + 8);
  if (scarce && dense > kFewNumbers && dense > 2 * staged) return runtime::Path::stagewise;
  const Parts parts(model, d);
  return condensed_time(parts, d) <= stagewise_time(parts, d) ? runtime::Path::condensed
                                                              : runtime::Path::stagewise;
}

int ample_iterations(const runtime::Design<double>& d) {
  // An iteration of the dense solver changes one row.
  return d.path == runtime::Path::condensed ? 100 + 10 * d.problem.rows()
                                            : runtime::kAmpleIterations;
}

StepWork step_work(const ModelData& model, const runtime::Design<double>& d) {
  const Parts parts(model, d);
  const int linearizations = d.is_linear() ? 1 : d.sqp_iterations;
  if (d.path == runtime::Path::condensed) {
    // All rows may be active, but no more hard ones than there are variables.
    const double rows = d.problem.rows();
    const double posing = parts.tangents + parts.condensing;
    return {parts.start + linearizations * posing,
            parts.start + linearizations * (posing + parts.gram +
                                            rows * rows * (rows / 6 + 3.0 * d.max_iterations)),
            linearizations * d.max_iterations};
  }
  const double iteration = parts.factors + 2 * parts.sweeps;
  const double posing = parts.tangents + parts.sweeps + 3 * parts.factors;  // With the gauge.
  // A solve is tried again if it fails, and a map's once more after a jump or a search.
  const int tries = 2 * linearizations + (d.has_map() && !d.always_feasible ? 1 : 0);
  const bool brief = d.search_iterations < runtime::kIterationsPerStart;
  const int searching =
      d.searches()
          ? std::min(d.search_iterations, runtime::kMostStarts * runtime::kIterationsPerStart) +
                (d.searches_on_need ? std::min(d.search_iterations, runtime::kWarmUpIterations) : 0)
          : 0;
  const int solves = tries * (d.searches() && d.searches_on_need ? 2 : 1);
  const int iterations = solves * d.max_iterations + searching * (brief ? 1 : d.max_iterations);
  return {parts.start + linearizations *
                            (parts.tangents + parts.sweeps + (d.is_linear() ? 0 : parts.factors)),
          parts.start + (solves + searching) * posing + iterations * iteration, iterations};
}

StepWork step_work(const ModelData& model, int horizon) {
  return step_work(model, PlainDesign(model, horizon).view);
}

std::string describe_work(const StepWork& work) {
  const auto figure = [](double operations) {
    return operations < 1e6 ? fmt::format("{:.0f}", rounded(operations, 2))
                            : fmt::format("{:.10g} million", rounded(operations / 1e6, 2));
  };
  return fmt::format("about {} multiply-adds in a usual step, and {} at worst ({} of the solver)",
                     figure(work.usual), figure(work.worst), counted(work.iterations, "iteration"));
}

double step_operations(const ModelData& model, int horizon) {
  return step_work(model, horizon).usual;
}

double step_microseconds(const ModelData& model, int horizon) {
  // On the machine of docs/benchmarks.md.
  constexpr double kPerMicrosecond = 14000;
  constexpr double kOverhead = 0.4;
  const PlainDesign design(model, horizon);
  const Parts parts(model, design.view);
  const bool condensed = design.view.path == runtime::Path::condensed;
  const double solving = (condensed ? condensed_time : stagewise_time)(parts, design.view);
  return kOverhead + (parts.start + solving) / kPerMicrosecond;
}

}  // namespace keedmd::detail
