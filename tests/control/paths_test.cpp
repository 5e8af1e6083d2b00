// The two paths share no solver, so each checks the other.
#include <cmath>
#include <deque>

#include "base/memory.hpp"
#include "control/design.hpp"
#include "control/hand_models.hpp"
#include "runtime/condensed_optimizer.hpp"
#include "runtime/controller.hpp"
#include "runtime/stagewise_optimizer.hpp"

namespace keedmd::testing {
namespace {

template <template <class, class> class Optimizer>
class OnPath {
 public:
  OnPath(const Model& model, const Settings& settings)
      : design_(model, settings),
        memory_([&](auto& arena) { return Controller(design_.view(), arena); }),
        controller_(design_.view(), memory_.arena()) {
    controller_.start();
  }

  auto* operator->() { return &controller_; }
  [[nodiscard]] const runtime::Design<double>& design() const { return design_.view(); }

  Matrix planned_inputs() {
    const runtime::Problem<double>& p = design().problem;
    Matrix states(p.horizon + 1, p.states);
    Matrix inputs(p.horizon, p.inputs);
    controller_.read_plan(states.data(), inputs.data());
    return inputs;
  }

 private:
  using Controller = runtime::Controller<double, Optimizer>;
  Design design_;
  Memory memory_;
  Controller controller_;
};

// A linear model's stagewise controller in float, behind the interface of one in double.
class InFloat {
 public:
  InFloat(const Model& model, const Settings& settings) : design_(model, settings) {
    const runtime::Design<double>& d = design_.view();
    const runtime::Problem<double>& p = d.problem;
    const int signals = p.signals();
    view_.embedding = d.embedding;
    view_.dynamics = {d.dynamics.lifted, d.dynamics.inputs, 0, 0,
                      narrow(d.dynamics.matrix, p.lifted * d.dynamics.columns())};
    view_.dead_time = d.dead_time;
    view_.skipped = d.skipped;
    view_.longest_dead_time = d.longest_dead_time;
    view_.problem = {p.lifted,
                     p.states,
                     p.inputs,
                     p.outputs,
                     p.horizon,
                     p.control_horizon,
                     p.with_offset,
                     p.disturbances,
                     p.lags,
                     narrow(p.output_rows, p.outputs * p.lifted),
                     narrow(p.output_targets, p.outputs),
                     narrow(p.weights, signals * signals),
                     narrow(p.terminal, p.carried() * p.carried()),
                     nullptr,
                     p.bounded,
                     p.bounded_signals,
                     narrow(p.compliance, p.bounded)};
    view_.couples_inputs = d.couples_inputs;
    view_.origin = narrow(d.origin, signals + p.disturbances);
    view_.lower = narrow(d.lower, signals);
    view_.upper = narrow(d.upper, signals);
    view_.input_reference = narrow(d.input_reference, p.inputs);
    view_.nominal_gain = narrow(d.nominal_gain, p.inputs * p.states);
    view_.plausible_limit = narrow(d.plausible_limit, p.states + p.disturbances);
    view_.wraps = d.wraps;
    view_.range = narrow(d.range, 2 * p.states);
    view_.spans = narrow(d.spans, p.states + p.inputs + p.outputs);
    view_.offset_free = d.offset_free;
    view_.disturbance_gain = static_cast<float>(d.disturbance_gain);
    view_.max_iterations = d.max_iterations;
    view_.always_feasible = d.always_feasible;
    runtime::Arena<float> arena;
    controller_.emplace(view_, arena);
    reals_.resize(arena.reals_used());
    integers_.resize(arena.integers_used());
    arena = {reals_.data(), integers_.data()};
    controller_.emplace(view_, arena).start();
  }

  InFloat* operator->() { return this; }
  [[nodiscard]] int iterations() const { return controller_->iterations(); }
  void prepare(const runtime::Previews<double>& previews) {
    controller_->prepare(narrow(previews));
  }
  void set_applied_input(const double* u) {
    controller_->set_applied_input(narrow(u, view_.problem.inputs));
  }

  Status step(const double* y, const runtime::Previews<double>& previews, double* /*u*/) {
    std::vector<float> u(view_.problem.inputs);
    return controller_->step(narrow(y, view_.problem.states + view_.problem.disturbances),
                             narrow(previews), u.data());
  }

  Matrix planned_inputs() {
    const runtime::Problem<float>& p = view_.problem;
    std::vector<float> states((p.horizon + 1) * p.states);
    std::vector<float> inputs(p.horizon * p.inputs);
    controller_->read_plan(states.data(), inputs.data());
    return Matrix(p.horizon, p.inputs, Vector(inputs.begin(), inputs.end()));
  }

 private:
  const float* narrow(const double* values, int size) {
    return values == nullptr ? nullptr : kept_.emplace_back(values, values + size).data();
  }

  runtime::Previews<float> narrow(const runtime::Previews<double>& previews) {
    const auto rows = [&](runtime::Preview<double> from, int width) {
      return runtime::Preview<float>{narrow(from.values, from.rows * width), from.rows};
    };
    const runtime::Problem<float>& p = view_.problem;
    return {rows(previews.reference, p.states), rows(previews.input_reference, p.inputs),
            rows(previews.forecast, p.disturbances)};
  }

  Design design_;
  std::deque<std::vector<float>> kept_;
  runtime::Design<float> view_;
  std::vector<float> reals_;
  std::vector<int> integers_;
  std::optional<runtime::Controller<float, runtime::StagewiseOptimizer>> controller_;
};

Settings settings_on(runtime::Path path, const Model& model, const MpcOptions& options) {
  Settings settings = check_settings(model, options);
  settings.path = path;
  return settings;
}

Names numbered(const std::string& stem, int count) {
  Names names;
  for (int i = 0; i < count; ++i) names.push_back(stem + std::to_string(i));
  return names;
}

// A plant that may be unstable, with any mixture of the options that shape the QP.
struct RandomTask {
  explicit RandomTask(Random& random)
      : n(1 + random.below(10)), m(1 + random.below(4)), known(random.below(2)) {
    const auto sometimes = [&] { return random.below(3) == 0; };
    const auto weight = [&](int size) {
      const Matrix root = random_matrix(size, size, random);
      return std::pow(10, random.uniform(-1, 1)) *
             (transposed_times(root, root) + 0.1 * Matrix::identity(size));
    };
    system = (0.2 / std::sqrt(n)) * random_matrix(n, n + m + known, random);
    for (int i = 0; i < n; ++i) system(i, i) += 0.85;
    data = linear_model(system, {.state = numbered("x", n),
                                 .input = numbered("u", m),
                                 .disturbance = numbered("d", known)});
    if (sometimes()) {
      for (int i = 0; i < m + known; ++i) data.dead_time.push_back(random.below(4));
    }
    options = {.horizon = 5 + random.below(25),
               .Q = weight(n),
               .R = 0.03 * weight(m),
               .u_min = Vector(m, -1),
               .u_max = Vector(m, 0.7)};
    if (sometimes()) options.R_rate = weight(m);
    if (sometimes()) options.Q_terminal = weight(n);
    if (sometimes()) options.control_horizon = 1 + random.below(options.horizon);
    if (random.below(2) == 0) options.du_min = Vector(m, -random.uniform(0.05, 0.5));
    if (random.below(2) == 0) options.du_max = Vector(m, random.uniform(0.05, 0.5));
    for (int i = 0; i < n && random.below(2) == 0; ++i) {
      options.x_max.resize(n, kInfinity);
      options.x_max[i] = random.uniform(0.2, 1.5);
    }
    if (sometimes()) {
      options.outputs = {{.row = column(random_matrix(n, 1, random), 0),
                          .weight = random.uniform(),
                          .target = 0.2,
                          .min = -1}};
    }
    options.x_hard = sometimes();
    options.soft_weight = std::pow(10, random.uniform(1, 5));
    options.offset_free = sometimes();
  }

  int n;
  int m;
  int known;
  Matrix system;
  ModelData data;
  MpcOptions options;
};

struct Comparison {
  Status status;
  bool same_status;
  double difference;  // Between the plans.
  int iterations;
};

// Runs two controllers along the first one's closed loop, with noise and a moving reference.
template <class First, class Second>
std::vector<Comparison> compare(const RandomTask& task, Random& random, First& first,
                                Second& second) {
  std::vector<Comparison> steps;
  constexpr int kSteps = 8;
  const Matrix reference = random_matrix(1 + random.below(30), task.n, random);
  const Matrix inputs = 0.2 * random_matrix(1 + random.below(10), task.m, random);
  const Matrix forecast = 0.3 * random_matrix(20, task.known, random);
  Vector x = column(0.5 * random_matrix(task.n, 1, random), 0);
  for (int k = 0; k < kSteps; ++k) {
    const auto from_here = [&](const Matrix& rows) {
      const Values values = rows.rows_from(k);
      return runtime::Preview<double>{values.data(), count(values) / std::max(rows.cols(), 1)};
    };
    const runtime::Previews<double> previews{from_here(reference), from_here(inputs),
                                             from_here(forecast)};
    const Vector y = joined(x, forecast.row(k));
    Vector u(task.m);
    Vector v(task.m);
    if (k % 2 == 0) second->prepare(previews);
    const Status status = first->step(y.data(), previews, u.data());
    const bool same_status = second->step(y.data(), previews, v.data()) == status;
    steps.push_back({status, same_status, max_abs(first.planned_inputs() - second.planned_inputs()),
                     second->iterations()});
    second->set_applied_input(u.data());
    x = times(task.system, joined(joined(x, u), forecast.row(k)));
    for (double& value : x) value += 0.02 * random.normal();
  }
  return steps;
}

TEST(Paths, GiveTheSamePlansAndTheSameVerdictsOnRandomProblems) {
  int infeasible = 0;
  int hard_solves = 0;
  for (int seed = 0; seed < 200; ++seed) {
    SCOPED_TRACE(seed);
    Random random(seed);
    const RandomTask task(random);
    const Model model = ModelData::wrap(task.data);
    OnPath<runtime::CondensedOptimizer> condensed(
        model, settings_on(runtime::Path::condensed, model, task.options));
    OnPath<runtime::StagewiseOptimizer> stagewise(
        model, settings_on(runtime::Path::stagewise, model, task.options));
    for (const Comparison& step : compare(task, random, condensed, stagewise)) {
      EXPECT_TRUE(step.same_status);
      EXPECT_LT(step.difference, 1e-5);
      infeasible += step.status == Status::infeasible ? 1 : 0;
      hard_solves += step.iterations > 10 ? 1 : 0;
    }
  }
  EXPECT_GT(infeasible, 5);
  EXPECT_GT(hard_solves, 5);  // Those took the interior-point method.
}

// Where an unstable plant runs away against firm soft bounds, seven digits are too few.
TEST(Paths, TheStagewiseOneGivesAlmostAllOfThemInFloat) {
  int steps = 0;
  int misses = 0;
  for (int seed = 200; seed < 300; ++seed) {
    Random random(seed);
    RandomTask task(random);
    task.options.soft_weight = std::min(task.options.soft_weight, 1e3);  // As an export caps it.
    const Model model = ModelData::wrap(task.data);
    OnPath<runtime::CondensedOptimizer> exact(
        model, settings_on(runtime::Path::condensed, model, task.options));
    InFloat single(model, settings_on(runtime::Path::stagewise, model, task.options));
    for (const Comparison& step : compare(task, random, exact, single)) {
      ++steps;
      misses += step.same_status && step.difference < 0.02 ? 0 : 1;
    }
  }
  EXPECT_LT(misses, 0.03 * steps);
}

TEST(Paths, AgreeWithHugeBoundsAndWithInputsThatCostNothing) {
  for (int seed = 300; seed < 330; ++seed) {
    SCOPED_TRACE(seed);
    Random random(seed);
    RandomTask task(random);
    task.options.x_hard = false;
    task.options.du_min = Vector(task.m, -0.05);
    if (seed % 2 == 0) task.options.u_max = Vector(task.m, 1e9);
    if (seed % 2 == 1) task.options.R = Matrix(task.m, task.m);
    const Model model = ModelData::wrap(task.data);
    OnPath<runtime::CondensedOptimizer> condensed(
        model, settings_on(runtime::Path::condensed, model, task.options));
    OnPath<runtime::StagewiseOptimizer> stagewise(
        model, settings_on(runtime::Path::stagewise, model, task.options));
    for (const Comparison& step : compare(task, random, condensed, stagewise)) {
      EXPECT_TRUE(step.same_status || step.status != Status::ok);
      EXPECT_TRUE(seed % 2 == 1 || step.difference < 1e-4);  // With no R the plan is not unique.
    }
  }
}

TEST(Paths, AnExportsSmallTablesGiveTheSamePlans) {
  int small = 0;
  for (int seed = 100; seed < 130; ++seed) {
    SCOPED_TRACE(seed);
    Random random(seed);
    const RandomTask task(random);
    const Model model = ModelData::wrap(task.data);
    Settings settings = settings_on(runtime::Path::condensed, model, task.options);
    OnPath<runtime::CondensedOptimizer> whole(model, settings);
    settings.small_tables = true;
    OnPath<runtime::CondensedOptimizer> exported(model, settings);
    small += exported.design().pulses != nullptr ? 1 : 0;
    for (const Comparison& step : compare(task, random, whole, exported))
      EXPECT_LT(step.difference, 1e-7);
  }
  EXPECT_GT(small, 10);
}

TEST(Paths, TheChoiceFollowsTheSizeAndMemoryGrowsWithTheHorizon) {
  const Model model = Model::linear(oscillator(), 0.05);
  const auto lay_out = [&](int horizon) {
    const MpcOptions options{
        .horizon = horizon, .Q = Matrix::identity(2), .R = {{1}}, .x_max = {1, 1}};
    const Design design(model, check_settings(model, options));
    runtime::Arena<double> arena;
    const runtime::Controller<double, runtime::StagewiseOptimizer> counting(design.view(), arena);
    return std::pair(design.view().path, arena.reals_used());
  };
  EXPECT_EQ(lay_out(20).first, runtime::Path::condensed);
  EXPECT_EQ(lay_out(500).first, runtime::Path::stagewise);
  EXPECT_LE(lay_out(2000).second, 4 * lay_out(500).second);
}

}  // namespace
}  // namespace keedmd::testing
