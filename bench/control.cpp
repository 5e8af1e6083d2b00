// Times of the control step and of its QP, and the problems themselves for the peers to replay.
#include <iostream>
#include <map>

#include "base/memory.hpp"
#include "base/parallel.hpp"
#include "base/vectorize.hpp"
#include "bench.hpp"
#include "control/design.hpp"
#include "exact_mpc.hpp"
#include "linalg/decompose.hpp"
#include "runtime/condensed_optimizer.hpp"
#include "runtime/controller.hpp"

namespace keedmd::bench {
namespace {

// Microseconds for each step of one replay, after another has warmed the caches.
Vector step_times(int steps, const std::function<void()>& reset,
                  const std::function<void(int)>& step) {
  Vector times(steps);
  for (int replay = 0; replay < 2; ++replay) {
    reset();
    for (int k = 0; k < steps; ++k) times[k] = 1e6 * seconds([&] { step(k); });
  }
  return times;
}

Settings condensed(Settings settings) {
  settings.path = runtime::Path::condensed;
  return settings;
}

// A closed loop's QPs. The solve is timed from the gradient on, although the controller itself
// never forms one. That is the work of DAQP's update and solve together.
class QpReplay {
 public:
  QpReplay(const Model& model, const MpcOptions& options, const Matrix& states,
           const Matrix& reference)
      : design_(model, condensed(check_settings(model, options))),
        rows_(design_.view().problem.rows()),
        controller_memory_([&](auto& arena) { return Controller(design_.view(), arena); }),
        controller_(design_.view(), controller_memory_.arena()),
        solver_memory_([&](auto& arena) { return Solver(rows_, arena); }),
        solver_(rows_, solver_memory_.arena()) {
    controller_.start();
    const runtime::Qp<double> qp = controller_.optimizer().qp();
    Matrix unconstrained(states.rows(), rows_);
    plans_ = Matrix(states.rows(), qp.rank);
    Vector u(model.inputs());
    for (int k = 0; k < states.rows(); ++k) {
      const Values ahead = reference.rows_from(k);
      controller_.step(states.row(k).data(), {{ahead.data(), count(ahead) / model.states()}},
                       u.data());
      std::copy_n(qp.unconstrained, rows_, unconstrained.row(k).data());
      Matrix predicted(options.horizon + 1, model.states());

      controller_.read_plan(predicted.data(), plans_.row(k).data());
    }
    const Matrix gram(rows_, rows_, Vector(qp.gram, qp.gram + rows_ * rows_));
    gradients_ = transpose(solve(block(gram, 0, 0, qp.rank, qp.rank),
                                 transpose(column_range(unconstrained, 0, qp.rank))));
    offsets_ = unconstrained - gradients_ * row_range(gram, 0, qp.rank);
    solutions_ = gradients_;
    solved_.resize(states.rows());
  }

  Vector times() {
    runtime::Qp<double> qp = controller_.optimizer().qp();
    Aligned values(rows_);
    qp.unconstrained = values.data();
    const auto step = [&](int k) {
      vectorized([&](auto) {
        runtime::copy(offsets_.row(k).data(), rows_, values.data());
        runtime::add_rows(gradients_.row(k).data(), qp.rank, qp.gram, rows_, rows_, values.data());
        solved_[k] = solver_.solve(qp, design_.view().max_iterations) == runtime::QpStatus::solved;
        runtime::copy(solver_.values(), qp.rank, solutions_.row(k).data());
      });
    };
    return step_times(
        count(solved_), [&] { solver_.reset(); }, step);
  }

  void write_answers(JsonWriter& json) {
    times();
    json("solutions", solutions_);
    json("plans", plans_);
    json("solved", solved_);
  }

 private:
  using Controller = runtime::Controller<double, runtime::CondensedOptimizer>;
  using Solver = runtime::QpSolver<double>;

  Design design_;
  int rows_;
  Memory controller_memory_;
  Controller controller_;
  Memory solver_memory_;
  Solver solver_;
  Matrix gradients_;
  Matrix offsets_;
  Matrix solutions_;
  Matrix plans_;  // The controller's own, which no gradient has rounded.
  std::vector<int> solved_;
};

class Replay {
 public:
  Replay(const System& system, Model model, MpcOptions options, bool with_qps)
      : model_(std::move(model)),
        options_(std::move(options)),
        steps_(system.steps),
        reference_(system.reference_from(system.task_start).value()),
        set_up_(seconds([&] { mpc_ = std::make_unique<Mpc>(model_, options_); })),
        run_(track(system, reference_, *mpc_)) {
    if (with_qps)
      qps_.emplace(model_, options_, row_range(run_.episode.states, 0, steps_), reference_);
  }

  void describe(JsonWriter& json) {
    json("lifted", model_.lifted());
    json("set_up_seconds", set_up_);
    json("failures", run_.failures);
    json("model", model_.summary().description);
    if (!qps_) return;
    qps_->write_answers(json);
    write_problem(json);
    json("A", model_.A());
    json("B", model_.B());
    json("z", model_.lift(row_range(run_.episode.states, 0, steps_)));
  }

  void write_problem(JsonWriter& json) const {
    json("Q", options_.Q);
    json("R", options_.R);
    json("horizon", options_.horizon);
    json("u_max", options_.u_max[0]);
    json("x_max", options_.x_max);
    json("reference", reference_);
    json("states", row_range(run_.episode.states, 0, steps_));
    json("inputs", row_range(run_.episode.inputs, 0, steps_));
  }

  void write_times(JsonWriter& json) {
    Vector u(model_.inputs());
    json("step",
         step_times(
             steps_, [&] { mpc_->reset(); },
             [&](int k) { mpc_->step(run_.episode.states.row(k), reference_.rows_from(k), u); }));
    if (qps_) json("qp", qps_->times());
  }

 private:
  Model model_;
  MpcOptions options_;
  int steps_;
  Matrix reference_;
  std::unique_ptr<Mpc> mpc_;
  double set_up_;
  ClosedLoop run_;
  std::optional<QpReplay> qps_;
};

using Cases = std::map<std::string, Replay>;

void add_cart_pole(Cases& cases, JsonWriter& json) {
  const System system = built_in_system("cart-pole");
  const Logs logs = simulate(system);
  const Model model = fit(logs, usual_options(system, 0)).model;
  const auto add = [&](const std::string& name, const Model& used, const MpcOptions& options,
                       bool with_qps) {
    json(name, [&] {
      cases.try_emplace(name, system, used, options, with_qps).first->second.describe(json);
    });
  };
  add("paper's task", model, system.controller, true);
  MpcOptions bounded = system.controller;
  bounded.x_max = {kInfinity, 0.35, kInfinity, 1.8};
  bounded.x_min = {-kInfinity, -0.35, -kInfinity, -1.8};
  bounded.x_hard = true;
  add("active state bounds", model, bounded, true);
  for (const int horizon : {10, 20, 100, 200}) {
    MpcOptions options = system.controller;
    options.horizon = horizon;
    add(fmt::format("horizon {}", horizon), model, options, true);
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
    add(fmt::format("{} lifted states", lifted), wide, system.controller, false);
  }
}

void add_quadrotor(Cases& cases, JsonWriter& json) {
  const System system = built_in_system("quadrotor");
  const Model model = fit(simulate(system), usual_options(system, 0)).model;
  const Logs tasks = simulate(system, {.episodes = 10, .seed = 1000});
  Vector ratios(tasks.episodes.size());
  parallel_for(count(ratios), [&](int t) {
    Mpc mpc(model, system.controller);
    const Matrix& reference = tasks.episodes[t].references;
    ratios[t] = track(system, reference, mpc).cost / exact_mpc_cost(system, reference);
  });
  const std::string name = "bilinear quadrotor";
  json(name, [&] {
    cases.try_emplace(name, system, model, system.controller, false).first->second.describe(json);
    json("cost_ratios", ratios);
  });
}

void answer(std::string json) {
  std::erase(json, '\n');
  std::cout << json << '\n' << std::flush;
}

void serve(const std::function<void(Cases&, JsonWriter&)>& add_cases) {
  Cases cases;
  answer(json_object([&](JsonWriter& json) { add_cases(cases, json); }));
  for (std::string name; std::getline(std::cin, name);)
    answer(json_object([&](JsonWriter& json) { cases.at(name).write_times(json); }));
}

}  // namespace

void serve_control_timings() {
  serve([](Cases& cases, JsonWriter& json) {
    add_cart_pole(cases, json);
    add_quadrotor(cases, json);
  });
}

void serve_nonlinear_timings(const std::filesystem::path& model_file) {
  serve([&](Cases& cases, JsonWriter& json) {
    const auto fitted = [](const System& system, Dynamics dynamics) {
      FitOptions options = usual_options(system, 0);
      options.dynamics = dynamics;
      return fit(simulate(system), options).model;
    };
    const auto add = [&](const std::string& name, const System& system, const Model& model) {
      Replay& replay =
          cases.try_emplace(name, system, model, system.controller, false).first->second;
      json(name, [&] {
        replay.describe(json);
        replay.write_problem(json);
      });
    };
    System cart_pole = built_in_system("cart-pole");
    const Model model = fitted(cart_pole, Dynamics::nonlinear);
    model.save(model_file);
    add("linear cart-pole", cart_pole, fitted(cart_pole, Dynamics::linear));
    add("nonlinear cart-pole", cart_pole, model);
    cart_pole.controller.search_iterations = 0;
    add("nonlinear cart-pole, no search", cart_pole, model);
    const System swing_up = built_in_system("swing-up");
    add("nonlinear swing-up", swing_up, fitted(swing_up, Dynamics::nonlinear));
    const System quadrotor = built_in_system("quadrotor");
    add("bilinear quadrotor", quadrotor, fitted(quadrotor, Dynamics::bilinear));
  });
}

}  // namespace keedmd::bench
