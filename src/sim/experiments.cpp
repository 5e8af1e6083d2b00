// Running a `System`: data collection and closed loops.
#include <algorithm>

#include "base/cancellation.hpp"
#include "base/check.hpp"
#include "base/random.hpp"
#include "control/closed_loop.hpp"
#include "data/columns.hpp"
#include "data/runs.hpp"
#include "keedmd/planner.hpp"
#include "keedmd/systems.hpp"
#include "linalg/algebra.hpp"
#include "sim/integrate.hpp"

namespace keedmd {

using namespace detail;

namespace {

// Plans references for one system, condensing its planner once.
class References {
 public:
  explicit References(const System& system)
      : model_(Model::linear(system.nominal, system.dt, system.columns)) {
    if (system.planner.horizon > 0) planner_.emplace(model_, system.planner);
  }

  [[nodiscard]] const Nominal& nominal() const { return model_.nominal(); }

  std::optional<Matrix> from(Values start) {
    if (!planner_) return as_row(nominal().x_equilibrium);
    std::optional<Plan> plan = planner_->plan(start);
    if (!plan) return std::nullopt;
    return std::move(plan->states);
  }

 private:
  Model model_;
  std::optional<Planner> planner_;
};

ClosedLoop run(const System& system, Values start, const Matrix& reference, const ControlLaw& law,
               const MpcOptions& objective) {
  check_range("steps", system.steps, 1, 1e8);
  const int n = count(start);
  const int m = count(system.columns.input);
  const Plant plant{[&](Values x, Values u) { return system.step(x, u); }, n, m,
                    angle_indices(system.columns)};

  const Trajectory path = run_closed_loop(
      plant, law, {Vector(start.begin(), start.end()), system.steps, reference}, objective);

  const int samples = system.steps + 1;
  Episode episode{Vector(samples), path.states, Matrix(samples, m),
                  system.columns.reference.empty() ? Matrix() : Matrix(samples, n)};
  set_block(episode.inputs, 0, 0, path.inputs);
  // A log has an input on every row, though the last one has no effect.
  law(system.steps, path.states.row(system.steps), episode.inputs.row(system.steps));
  for (int k = 0; k < samples; ++k) {
    episode.time[k] = sample_time(k, system.dt);
    if (!episode.references.empty()) {
      std::copy_n(reference.rows_from(k).data(), n, episode.references.row(k).data());
    }
  }
  return {std::move(episode), path.cost, path.failures};
}

ClosedLoop run_task(const System& system, const Matrix& reference, const ControlLaw& law) {
  const int n = system.nominal.A.rows();
  const int m = count(system.columns.input);
  check_matrix("the reference", reference, std::max(1, reference.rows()), n);
  check_matrix("the system's Q", system.controller.Q, n, n);
  check_matrix("the system's R", system.controller.R, m, m);
  return run(system, reference.row(0), reference, law,
             {.Q = system.controller.Q,
              .R = system.controller.R,
              .u_reference = system.nominal.u_equilibrium});
}

Episode explore(const System& system, References& references, Random& random) {
  const Nominal& nominal = references.nominal();
  Vector start = nominal.x_equilibrium;
  if (system.explorer) {
    const Law law = system.explorer(random.bits(), start);
    return run(system, start, as_row(nominal.x_equilibrium), never_failing(law), {}).episode;
  }
  for (int attempt = 0; attempt < 1000; ++attempt) {
    for (int i = 0; i < count(start); ++i) {
      start[i] = nominal.x_equilibrium[i] + system.start_range[i] * random.uniform(-1, 1);
    }
    const std::optional<Matrix> reference = references.from(start);
    if (!reference) continue;
    const Law law = [&](int k, Values x, std::span<double> u) {
      const Values target = reference->rows_from(k).first(x.size());
      for (int i = 0; i < count(u); ++i) {
        u[i] = nominal.u_equilibrium[i] + dot(nominal.K.row(i), x) - dot(nominal.K.row(i), target) +
               system.exploration * random.normal();
      }
    };
    return run(system, start, *reference, never_failing(law), {}).episode;
  }
  fail("the planner found no feasible start within the start range of \"{}\"", system.name);
}

}  // namespace

Vector System::step(Values x, Values u) const {
  check_length("the state", x, count(columns.state) + 2 * count(columns.position));
  check_length("the input", u, count(columns.input));
  if (!derivative) fail("the system \"{}\" has no derivative", name);
  check_range("substeps", substeps, 1, 1e6);
  return runge_kutta(derivative, x, u, dt, substeps);
}

std::optional<Matrix> System::reference_from(Values start) const {
  if (set_points.empty()) return References(*this).from(start);
  check_length("the start", start, set_points.cols());
  Matrix reference = set_points;
  set_block(reference, 0, 0, as_row(start));
  return reference;
}

Logs simulate(const System& system, const SimulateOptions& options) {
  check_range("episodes", options.episodes, 1, 1e6);
  References references(system);
  const int n = references.nominal().A.rows();
  if (!system.explorer) check_length("start_range", system.start_range, n);
  if (!options.sensor_noise.empty()) check_length("the sensor noise", options.sensor_noise, n);
  for (const double level : options.sensor_noise) check_range("the sensor noise", level, 0, 1e300);

  Logs logs{system.columns};
  for (int e = 0; e < options.episodes; ++e) {
    checkpoint();
    Random random(options.seed, e);
    Episode episode = explore(system, references, random);
    episode.label = fmt::format("{}", e);
    for (int k = 0; k < episode.states.rows(); ++k) {
      for (int i = 0; i < count(options.sensor_noise); ++i) {
        episode.states(k, i) += options.sensor_noise[i] * random.normal();
      }
    }
    logs.episodes.push_back(std::move(episode));
  }
  return logs;
}

ClosedLoop track(const System& system, const Matrix& reference, const Law& law) {
  return run_task(system, reference, never_failing(law));
}

ClosedLoop track(const System& system, const Matrix& reference, Mpc& mpc) {
  mpc.reset();
  return run_task(system, reference, [&](int k, Values x, std::span<double> u) {
    return mpc.step(x, reference.rows_from(k), u);
  });
}

}  // namespace keedmd
