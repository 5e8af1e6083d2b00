#include "identify/selection/control_check.hpp"

#include <algorithm>
#include <cmath>

#include "base/check.hpp"
#include "control/closed_loop.hpp"
#include "identify/tuning.hpp"
#include "linalg/algebra.hpp"
#include "model/rollout.hpp"

namespace keedmd::detail {
namespace {

// Weights by the spread of each signal, and the range of the logged inputs for bounds.
MpcOptions plain_controller(const ModelData& plant, const Runs& runs, int horizon) {
  const Spread inputs = spread_of(runs, &Run::u);
  const int positions = count(plant.columns.position);
  MpcOptions options{.horizon = horizon};
  Vector weights;
  for (int i = 0; i < plant.embedding.states(); ++i) {
    const double weight =
        positions > 0 && i >= positions ? tuning::kVelocityWeight : tuning::kStateWeight;
    weights.push_back(weight / std::pow(plant.lifting.scale[i], 2));
  }
  options.Q = Matrix::diagonal(weights);
  weights.clear();
  for (int i = 0; i < plant.embedding.controls(); ++i) {
    weights.push_back(1 / std::pow(inputs.deviation[i], 2));
    options.u_min.push_back(inputs.least[i]);
    options.u_max.push_back(inputs.most[i]);
  }
  options.R = Matrix::diagonal(weights);
  return options;
}

// Outputs go, since they name the lifted state of a model that has not been chosen yet.
MpcOptions in_deviations(MpcOptions options, const ModelData& model) {
  const auto shift = [](Vector& values, const Vector& origin) {
    for (int i = 0; i < std::min(count(values), count(origin)); ++i) values[i] -= origin[i];
  };
  for (Vector* values : {&options.u_min, &options.u_max, &options.u_reference})
    shift(*values, model.nominal.u_equilibrium);
  for (Vector* values : {&options.x_min, &options.x_max})
    shift(*values, model.nominal.x_equilibrium);
  options.outputs.clear();
  options.bound_confidence = 0;
  options.adapt = false;
  return options;
}

Scenario scenario_along(const ModelData& plant, const Run& run, const Span& span, int horizon,
                        Random random) {
  const Embedding& e = plant.embedding;
  const int rows = std::min(span.steps + horizon, run.samples() - span.start);
  const Values start = run.x.row(span.start);
  Scenario scenario{Vector(start.begin(), start.end()), span.steps,
                    tuning::kOverreach * block(run.x, span.start, 0, rows, e.states()),
                    block(run.u, span.start, e.controls(), rows, e.disturbances)};
  for (int i = 0; i < e.states(); ++i)
    scenario.start[i] += tuning::kStartScatter * plant.lifting.scale[i] * random.normal();
  return scenario;
}

}  // namespace

double control_cost(const ModelData& model, const ModelData& plant, const Runs& runs, int horizon,
                    const Matrix& linear, const std::optional<MpcOptions>& users) {
  horizon = std::min(horizon, tuning::kUsualHorizon);
  const int longest = longest_run(runs) - 1;
  // A fifth of the longest run is left over, so that the starts can differ.
  const int steps = std::min(tuning::kTrialHorizons * horizon, longest - longest / 5);
  const std::vector<Span> spans = some_windows(runs, steps, tuning::kControlTrials);

  // The runs and the surrogate are in deviations from the equilibrium, so the controller is too.
  ModelData centred = model;
  centred.range = shifted(model.range, model.nominal.x_equilibrium, -1);
  std::ranges::fill(centred.nominal.x_equilibrium, 0.0);
  std::ranges::fill(centred.nominal.u_equilibrium, 0.0);
  centred.columns.angle.clear();  // The references are not wrapped, so nor are the states.
  centred.dead_time.clear();      // The runs hold the inputs as they act.
  centred.dmdc = linear;
  centred.summary.horizon = horizon;
  MpcOptions options = plain_controller(plant, runs, horizon);
  options.riccati_terminal = !linear.empty();
  if (users) options = in_deviations(*users, model);
  std::optional<Mpc> mpc;
  try {
    mpc.emplace(ModelData::wrap(std::move(centred)), options);
  } catch (const Error&) {
    return kInfinity;  // The user's controller would be refused too.
  }
  const Plant simulated{[&](Values x, Values u) {
                          const Matrix next = next_states(plant, as_row(x), as_row(u));
                          return Vector(next.values().begin(), next.values().end());
                        },
                        plant.embedding.measured, plant.embedding.controls()};
  double logarithms = 0;
  for (int i = 0; i < count(spans); ++i) {
    const Scenario scenario =
        scenario_along(plant, runs[spans[i].run], spans[i], horizon, Random(0, i));
    logarithms += std::log(run_closed_loop(simulated, *mpc, scenario, options).cost + 1e-300);
  }
  return std::exp(logarithms / count(spans));
}

}  // namespace keedmd::detail
