// Times of the control step and of its QP, and the problems themselves for the peers to replay.
#include <cmath>

#include "bench.hpp"
#include "control/design.hpp"
#include "exact_mpc.hpp"
#include "math/decompose.hpp"
#include "math/memory.hpp"
#include "math/parallel.hpp"
#include "math/vectorize.hpp"
#include "runtime/controller.hpp"

namespace keedmd::bench {
namespace {

// Microseconds for each step: the median over replays of the whole run, which leaves out the
// operating system's interruptions. The peers are timed likewise.
Vector step_times(int steps, const std::function<void()>& reset,
                  const std::function<void(int)>& step) {
  // For a second, which outlasts what an earlier fit leaves behind: a lowered clock, spinning
  // threads.
  std::vector<Matrix> replays;
  double total = 0;
  while (count(replays) < 9 || total < 1e6) {
    reset();
    Matrix& replay = replays.emplace_back(1, steps);
    for (int k = 0; k < steps; ++k) {
      replay(0, k) = 1e6 * seconds([&] { step(k); });
      total += replay(0, k);
    }
  }
  const Matrix times = stacked(replays);
  Vector medians(steps);
  for (int k = 0; k < steps; ++k) medians[k] = quantile(column(times, k), 0.5);
  return medians;
}

class Replay {
 public:
  Replay(const System& system, const Model& model, const MpcOptions& options)
      : model_(model),
        options_(options),
        steps_(system.steps),
        reference_(system.reference_from(system.task_start).value()),
        set_up_(seconds([&] { mpc_.emplace(model, options); })),
        run_(track(system, reference_, *mpc_)) {}

  void write_steps(JsonWriter& json) {
    Vector u(model_.inputs());
    json("lifted", model_.lifted());
    json("set_up_seconds", set_up_);
    json("failures", run_.failures);
    json("step_us",
         step_times(
             steps_, [&] { mpc_->reset(); },
             [&](int k) { mpc_->step(run_.episode.states.row(k), reference_.rows_from(k), u); }));
  }

  // The solve is timed from the gradient on, as a general solver's would be, although the
  // controller itself never forms one.
  void write_qps(JsonWriter& json) {
    const Design design(model_, check_settings(model_, options_));
    Memory memory([&](auto& arena) { return runtime::Controller<double>(design.view(), arena); });
    runtime::Controller<double> controller(design.view(), memory.arena());
    controller.start();
    runtime::Qp<double> qp = controller.qp();
    const int rows = design.view().problem.rows();
    Matrix unconstrained(steps_, rows);
    Vector u(model_.inputs());
    for (int k = 0; k < steps_; ++k) {
      const Values ahead = reference_.rows_from(k);
      controller.step(run_.episode.states.row(k).data(),
                      {ahead.data(), count(ahead) / model_.states()}, {}, u.data());
      std::copy_n(qp.unconstrained, rows, unconstrained.row(k).data());
    }
    const Matrix gram(rows, rows, Vector(qp.gram, qp.gram + rows * rows));
    const Matrix gradients = transpose(solve(block(gram, 0, 0, qp.rank, qp.rank),
                                             transpose(column_range(unconstrained, 0, qp.rank))));
    const Matrix offsets = unconstrained - gradients * row_range(gram, 0, qp.rank);

    Memory own([&](auto& arena) { return runtime::QpSolver<double>(rows, arena); });
    runtime::QpSolver<double> solver(rows, own.arena());
    Vector values(rows);
    qp.unconstrained = values.data();
    Matrix solutions(steps_, qp.rank);
    std::vector<int> solved(steps_);
    json("qp_us", step_times(
                      steps_, [&] { solver.reset(); },
                      [&](int k) {
                        vectorized([&](auto) {
                          runtime::copy(offsets.row(k).data(), rows, values.data());
                          runtime::add_rows(gradients.row(k).data(), qp.rank, qp.gram, rows, rows,
                                            values.data());
                          solved[k] = solver.solve(qp, design.view().max_iterations) ==
                                      runtime::QpStatus::solved;
                          runtime::copy(solver.values(), qp.rank, solutions.row(k).data());
                        });
                      }));
    json("solutions", solutions);
    json("solved", solved);
    write_problem(json);
  }

 private:
  void write_problem(JsonWriter& json) const {
    json("A", model_.A());
    json("B", model_.B());
    json("Q", options_.Q);
    json("R", options_.R);
    json("horizon", options_.horizon);
    json("u_max", options_.u_max[0]);
    json("x_max", options_.x_max);
    json("z", model_.lift(row_range(run_.episode.states, 0, steps_)));
    json("reference", reference_);
  }

  const Model& model_;
  const MpcOptions& options_;
  int steps_;
  Matrix reference_;
  std::optional<Mpc> mpc_;
  double set_up_;
  ClosedLoop run_;
};

void write_quadrotor(JsonWriter& json) {
  const System system = built_in_system("quadrotor");
  const Model model = fit(simulate(system), usual_options(system, 0)).model;
  Replay(system, model, system.controller).write_steps(json);
  const Logs tasks = simulate(system, {.episodes = 10, .seed = 1000});
  Vector ratios(tasks.episodes.size());
  parallel_for(count(ratios), [&](int t) {
    Mpc mpc(model, system.controller);
    const Matrix& reference = tasks.episodes[t].references;
    ratios[t] = track(system, reference, mpc).cost / exact_mpc_cost(system, reference);
  });
  json("cost_ratios", ratios);
}

}  // namespace

void control_timings(JsonWriter& json) {
  const System system = built_in_system("cart-pole");
  const Logs logs = simulate(system);
  const Model model = fit(logs, usual_options(system, 0)).model;
  const auto replay = [&](const std::string& name, const Model& used, const MpcOptions& options,
                          bool qps) {
    json(name, [&] {
      Replay one(system, used, options);
      one.write_steps(json);
      if (qps) one.write_qps(json);
    });
  };
  replay("paper's task", model, system.controller, true);
  MpcOptions bounded = system.controller;
  bounded.x_max = {kInfinity, 0.35, kInfinity, 1.8};
  bounded.x_min = {-kInfinity, -0.35, -kInfinity, -1.8};
  bounded.x_hard = true;
  replay("active state bounds", model, bounded, true);
  for (const int horizon : {10, 20, 100, 200}) {
    MpcOptions options = system.controller;
    options.horizon = horizon;
    replay(fmt::format("horizon {}", horizon), model, options, true);
  }
  for (const int lifted : {10, 100, 1000}) {
    const Model wide = fit(logs, {.horizon = 40,
                                  .method = Method::edmd,
                                  .recipe = Recipe::paper,
                                  .nominal = system.nominal,
                                  .radial = lifted - 5,
                                  .regression = Regression::least_squares,
                                  .ridge = 1e-3})
                           .model;
    replay(fmt::format("{} lifted states", lifted), wide, system.controller, false);
  }
  json("bilinear quadrotor", [&] { write_quadrotor(json); });
}

}  // namespace keedmd::bench
