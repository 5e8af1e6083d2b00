#include "rehearsal/rehearse.hpp"

#include <algorithm>
#include <chrono>
#include <cmath>

#include "base/angles.hpp"
#include "base/parallel.hpp"
#include "control/settings.hpp"
#include "data/columns.hpp"
#include "model/coverage.hpp"
#include "rehearsal/simulated_plant.hpp"
#include "rehearsal/tasks.hpp"
#include "rehearsal/verdict.hpp"

namespace keedmd {

using namespace detail;

namespace {

// One controller on one stand-in, from each of the task's starts.
struct Performance {
  std::vector<Trajectory> runs;
  Vector step_seconds;
};

Performance perform(const Model& controller, const MpcOptions& mpc, const StandIn& stand_in,
                    const Task& task, std::uint64_t seed) {
  SimulatedPlant simulated(stand_in.model);
  const Schedule& schedule = task.schedule;
  Mpc loop(controller, mpc);
  Performance performance;
  const ControlLaw law = [&](int k, Values y, std::span<double> u) {
    checkpoint();
    const Values forecast = schedule.forecast.rows_from(k);
    const Vector line = joined(y, forecast.first(controller.disturbances()));
    const auto began = std::chrono::steady_clock::now();
    const Status status = loop.step(line, schedule.reference.rows_from(k), u,
                                    schedule.input_reference.rows_from(k), forecast);
    performance.step_seconds.push_back(
        std::chrono::duration<double>(std::chrono::steady_clock::now() - began).count());
    return status;
  };
  for (int s = 0; s < count(task.starts); ++s) {
    const Vector inputs(task.held[s].begin(), task.held[s].begin() + controller.inputs());
    loop.set_initial_input(inputs);
    loop.reset_correction();
    const Scenario scenario{simulated.at_rest(task.starts[s], task.held[s]),
                            task.steps,
                            schedule.reference,
                            schedule.forecast,
                            inputs,
                            stand_in.noise,
                            Random(seed, s)};
    performance.runs.push_back(run_closed_loop(simulated.plant(), law, scenario, mpc));
  }
  return performance;
}

// The options of the MPC that the user's is compared with, whose model is the stand-in itself. That
// model is exact, so nothing is needed against its errors.
MpcOptions with_exact_model(MpcOptions mpc, const Model& stand_in) {
  mpc.outputs.clear();
  mpc.adapt = false;
  mpc.offset_free = false;
  mpc.max_iterations = 0;
  mpc.search_iterations.reset();
  // A nonlinear plant need not be stabilisable at the equilibrium.
  if (mpc.riccati_terminal && !accepts_options(stand_in, mpc)) mpc.riccati_terminal = false;
  return mpc;
}

// A move counts as far as the next one takes it back.
double chatter_of(const Performance& performance, const Spread& logged) {
  double most = 0;
  for (const Trajectory& run : performance.runs) {
    for (int i = 0; i < run.inputs.cols(); ++i) {
      double sum = 0;
      for (int k = 2; k < run.inputs.rows(); ++k) {
        sum += std::max(0.0, (run.inputs(k, i) - run.inputs(k - 1, i)) *
                                 (run.inputs(k - 2, i) - run.inputs(k - 1, i)));
      }
      most =
          std::max(most, std::sqrt(sum / run.inputs.rows()) / (logged.most[i] - logged.least[i]));
    }
  }
  return most;
}

// Turns closed loops into the figures that the verdict rests on.
class LoopFigures {
 public:
  LoopFigures(const Model& model, const MpcOptions& mpc, const Cast& cast, const Task& task)
      : model_(model),
        mpc_(mpc),
        cast_(cast),
        task_(task),
        angles_(angle_indices(model.columns())) {}

  [[nodiscard]] StandInRun summarize(const StandIn& stand_in, const Performance& user,
                                     const Performance& own) const {
    const int p = model_.measured();
    StandInRun result{.model = stand_in.model.summary().description,
                      .held_out_error = stand_in.error,
                      .tracking_error = Vector(p),
                      .chatter = chatter_of(user, cast_.inputs),
                      .own_chatter = chatter_of(own, cast_.inputs),
                      .states = block(user.runs.front().states, 0, 0, task_.steps, p),
                      .inputs = user.runs.front().inputs,
                      .own_states = block(own.runs.front().states, 0, 0, task_.steps, p)};
    for (const Trajectory& run : own.runs) result.own_cost += run.cost;
    const double share = 1.0 / task_.steps / count(user.runs);
    for (const Trajectory& run : user.runs) {
      result.cost += run.cost;
      result.bound_excess = std::max(result.bound_excess, run.excess);
      result.failed_steps += run.failures;
      for (int k = 0; k < task_.steps; ++k) {
        const Values y = run.states.row(k + 1).first(p);
        for (int i = 0; i < p; ++i)
          result.tracking_error[i] +=
              share * std::pow(distance(i, y[i], task_.schedule.reference.rows_from(k + 1)[i]), 2);
        result.outside += is_outside(stand_in.model, y) ? share : 0;
        result.saturated += is_saturated(run.inputs.row(k)) ? share : 0;
      }
    }
    for (double& error : result.tracking_error)
      error = std::isnan(error) ? kInfinity : std::sqrt(error);
    return result;
  }

  [[nodiscard]] double disagreement(const std::vector<StandInRun>& runs) const {
    double sum = 0;
    double terms = 0;
    for (int a = 0; a < count(runs); ++a) {
      for (int b = 0; b < a; ++b) {
        for (int k = 0; k < task_.steps; ++k) {
          for (int i = 0; i < model_.measured(); ++i, ++terms) {
            sum += std::pow(distance(i, runs[a].states(k, i), runs[b].states(k, i)) /
                                cast_.outputs.deviation[i],
                            2);
          }
        }
      }
    }
    return std::isnan(sum) ? kInfinity : std::sqrt(sum / std::max(terms, 1.0));
  }

 private:
  [[nodiscard]] double distance(int i, double a, double b) const {
    return contains(angles_, i) ? wrapped(a - b) : a - b;
  }

  [[nodiscard]] bool is_outside(const Model& stand_in, Values y) const {
    for (int i = 0; i < count(y); ++i) {
      const double middle = (cast_.outputs.least[i] + cast_.outputs.most[i]) / 2;
      if (!std::isfinite(y[i]) || outside_range(stand_in, i, middle + distance(i, y[i], middle)))
        return true;
    }
    return false;
  }

  [[nodiscard]] bool is_saturated(Values u) const {
    constexpr double kRounding = 1e-9;
    for (int i = 0; i < count(u); ++i) {
      const double near = kRounding * cast_.inputs.deviation[i];
      if ((!mpc_.u_min.empty() && u[i] <= mpc_.u_min[i] + near) ||
          (!mpc_.u_max.empty() && u[i] >= mpc_.u_max[i] - near))
        return true;
    }
    return false;
  }

  const Model& model_;
  const MpcOptions& mpc_;
  const Cast& cast_;
  const Task& task_;
  std::vector<int> angles_;
};

// Refuses bad options or a task of the wrong shape, before any long work.
void check_request(const Model& model, const MpcOptions& mpc, const RehearseOptions& options) {
  const Mpc trial(model, mpc);
  const Schedule& schedule = options.schedule;
  if (!schedule.reference.empty()) {
    check_matrix("the reference", schedule.reference, schedule.reference.rows(), model.states(),
                 join(model.state_names()));
  }
  if (!schedule.input_reference.empty()) {
    check_matrix("the input reference", schedule.input_reference, schedule.input_reference.rows(),
                 model.inputs(), join(model.columns().input));
  }
  if (!options.start.empty()) {
    check_matrix("the start", as_row(options.start), 1, model.measured(),
                 join(model.columns().measured()));
  }
}

}  // namespace

bool detail::accepts_options(const Model& model, const MpcOptions& options) {
  try {
    const Mpc trial(model, options);
    return true;
  } catch (const Error&) {
    return false;
  }
}

Rehearsal rehearse(const Model& model, const Logs& logs, const MpcOptions& mpc,
                   const RehearseOptions& options) {
  check_request(model, mpc, options);
  Progress progress(options.progress);
  const int horizon = mpc.horizon == 0 ? model.summary().horizon : mpc.horizon;
  return rehearse_on(fit_stand_ins(model, logs, horizon, options.seed, progress), model, mpc,
                     options, progress);
}

Rehearsal detail::rehearse_on(const Cast& cast, const Model& model, MpcOptions mpc,
                              const RehearseOptions& options, Progress& progress) {
  if (mpc.horizon == 0) mpc.horizon = model.summary().horizon;
  const Vector& trim = model.nominal().u_equilibrium;
  if (mpc.u_reference.empty()) mpc.u_reference.assign(trim.begin(), trim.begin() + model.inputs());

  const Task task = plan_task(model, cast, mpc, mpc.horizon, options);
  const int size = count(cast.stand_ins);
  std::vector<Performance> performances(2 * cast.stand_ins.size());
  progress.begin("running the closed loops", 2 * size);
  parallel_for(2 * size, [&](int job) {
    const StandIn& stand_in = cast.stand_ins[job % size];
    performances[job] = job < size ? perform(model, mpc, stand_in, task, options.seed)
                                   : perform(stand_in.model, with_exact_model(mpc, stand_in.model),
                                             stand_in, task, options.seed);
    progress.advance(1);
  });

  const LoopFigures figures(model, mpc, cast, task);
  Rehearsal result{.reference = Matrix(task.steps, model.measured())};
  for (int k = 0; k < task.steps; ++k) {
    std::copy_n(task.schedule.reference.rows_from(k).data(), model.measured(),
                result.reference.row(k).data());
  }
  for (int s = 0; s < size; ++s) {
    result.stand_ins.push_back(
        figures.summarize(cast.stand_ins[s], performances[s], performances[size + s]));
  }
  result.disagreement = figures.disagreement(result.stand_ins);
  // Each step's quickest time over the stand-ins, since the machine has other work too.
  const int steps = count(performances.front().step_seconds);
  for (int k = 0; k < steps; ++k) {
    double seconds = kInfinity;
    for (int s = 0; s < size; ++s) seconds = std::min(seconds, performances[s].step_seconds[k]);
    result.mean_step_seconds += seconds / steps;
    result.longest_step_seconds = std::max(result.longest_step_seconds, seconds);
  }
  pass_verdict(model, mpc, cast, result);
  extend(result.reasons, check_settings(model, mpc).warnings);
  return result;
}

}  // namespace keedmd
