#include "rehearsal/tasks.hpp"

#include <algorithm>
#include <cmath>

#include "base/angles.hpp"
#include "data/columns.hpp"
#include "linalg/decompose.hpp"
#include "model/rollout.hpp"
#include "rehearsal/simulated_plant.hpp"

namespace keedmd::detail {
namespace {

constexpr int kHorizonsToSettle = 3;  // How long a target is held.
constexpr int kLongestTask = 20000;   // In steps. The rest of a longer reference is not rehearsed.
constexpr int kRestCandidates = 40;   // Logged samples from which a rest is looked for.
constexpr int kSampledSteps = 2000;   // Enough to tell the size of a typical one.
// The made-up targets, as quantiles of the plant's rests. They keep clear of the logs' edges.
constexpr double kTargetQuantiles[] = {0.5, 0.75, 0.3, 0.6, 0.4};
constexpr double kStartQuantiles[] = {0.9, 0.1, 0.65};

// Finds where a stand-in rests. A point is the measurements, the inputs and the disturbances.
class Rests {
 public:
  Rests(const Cast& cast, const MpcOptions& mpc)
      : plant_(cast.stand_ins.front().model),
        measured_(count(cast.outputs.mean)),
        inputs_(cast.stand_ins.front().model.inputs()),
        spread_(joined(cast.outputs.deviation, cast.inputs.deviation)),
        least_(joined(cast.outputs.least, cast.inputs.least)),
        most_(joined(cast.outputs.most, cast.inputs.most)) {
    narrow(0, mpc.x_min, mpc.x_max, measured_);
    narrow(measured_, mpc.u_min, mpc.u_max, inputs_);
    const std::vector<Span> steps = some_windows(cast.runs, 1, kSampledSteps);
    const Matrix change = gather(cast.runs, steps, &Run::x, 1, measured_) -
                          gather(cast.runs, steps, &Run::x, 0, measured_);
    per_step_ = equilibration((1.0 / change.rows()) * transposed_times(change, change));
  }

  // Gauss-Newton with the least change, on the inputs and, if they `move`, the measurements.
  // Returns the drift that is left, as a share of a typical step.
  double approach(Vector& point, bool move) {
    constexpr int kIterations = 10;
    constexpr double kNudge = 1e-4;
    constexpr double kDamping = 1e-4;
    for (int iteration = 0; iteration < kIterations; ++iteration) {
      const Matrix here = drift(point);
      Matrix slope(count(point), measured_);
      for (int j = move ? 0 : measured_; j < measured_ + inputs_; ++j) {
        Vector nudged = point;
        nudged[j] += kNudge * spread_[j];
        set_block(slope, j, 0, (1 / kNudge) * (drift(nudged) - here));
      }
      const Matrix change = slope * solve_ridge(transposed_times(slope, slope) +
                                                    kDamping * Matrix::identity(measured_),
                                                transpose(here), 0);
      if (!all_finite(change.values())) return kInfinity;
      for (int j = move ? 0 : measured_; j < measured_ + inputs_; ++j) {
        point[j] =
            runtime::clip(point[j] - spread_[j] * change(j, 0) / std::max(1.0, max_abs(change)),
                          least_[j], most_[j]);
      }
    }
    return max_abs(drift(point));
  }

 private:
  void narrow(int first, const Vector& min, const Vector& max, int size) {
    for (int i = 0; i < size; ++i) {
      if (i < count(min)) least_[first + i] = std::max(least_[first + i], min[i]);
      if (i < count(max)) most_[first + i] = std::min(most_[first + i], max[i]);
    }
  }

  Matrix drift(Values point) {
    return scaled({}, as_row(plant_.drift(point.first(measured_), point.subspan(measured_))),
                  per_step_);
  }

  SimulatedPlant plant_;
  int measured_;
  int inputs_;
  Vector spread_;
  Vector least_;
  Vector most_;
  Vector per_step_;
};

// Logged samples as points, with the disturbances as given, ordered by the first measurement.
// An angle that has gone round is taken on the turn of the equilibrium.
std::vector<Vector> logged_points(const Cast& cast, Values disturbances) {
  const Model& model = cast.stand_ins.front().model;
  std::vector<Vector> points;
  for (const Span& span : some_windows(cast.runs, 1, kRestCandidates)) {
    const Run& run = cast.runs[span.run];
    const Values inputs = run.u.row(span.start);
    points.push_back(
        joined(joined(run.x.row(span.start), inputs.first(inputs.size() - disturbances.size())),
               disturbances));
    for (const int i : angle_indices(model.columns())) {
      const double origin = model.nominal().x_equilibrium[i];
      if (cast.outputs.most[i] - cast.outputs.least[i] > kTurn)
        points.back()[i] = on_turn_of(points.back()[i], origin);
    }
  }
  std::sort(points.begin(), points.end());
  return points;
}

const Vector& at_quantile(const std::vector<Vector>& points, double share) {
  return points[static_cast<std::size_t>(share * count(points))];
}

// Steps between states at which the plant can rest. A target at which it cannot would cost every
// controller alike, and hide their differences.
Matrix made_up_reference(const Model& model, const Cast& cast, Values disturbances, int hold,
                         Rests& rests) {
  constexpr double kAtRest = 0.01;  // The drift, as a share of a typical step.
  std::vector<Vector> points = logged_points(cast, disturbances);
  std::vector<Vector> resting;
  for (Vector& point : points) {
    if (rests.approach(point, true) < kAtRest) resting.push_back(point);
  }
  if (!resting.empty()) points = std::move(resting);
  std::sort(points.begin(), points.end());
  std::vector<Matrix> levels;
  for (const double share : kTargetQuantiles) {
    Vector target = at_quantile(points, share);
    target.resize(model.measured());
    target.resize(model.states());
    levels.push_back(shifted(Matrix(hold, model.states()), target));
  }
  return stacked(levels);
}

// Where a forecast is missing, the disturbance stays as it last was, or at its logged mean.
Matrix complete_forecast(const Model& model, const Cast& cast, Matrix forecast) {
  const int size = model.disturbances();
  if (forecast.empty()) forecast = kNaN * Matrix(size > 0 ? 1 : 0, size);
  if (forecast.cols() != size)
    fail("the forecast has {} columns, but the model has {} disturbances", forecast.cols(), size);
  for (int k = 0; k < forecast.rows(); ++k) {
    for (int i = 0; i < size; ++i) {
      if (std::isnan(forecast(k, i)))
        forecast(k, i) = k > 0 ? forecast(k - 1, i) : cast.inputs.mean[model.inputs() + i];
    }
  }
  return forecast;
}

bool never_moves(const Matrix& reference) {
  return max_abs(shifted(reference, reference.row(0), -1)) == 0;
}

}  // namespace

Task plan_task(const Model& model, const Cast& cast, const MpcOptions& mpc, int horizon,
               const RehearseOptions& options) {
  Task task{options.schedule, 0, {}, {}};
  Schedule& schedule = task.schedule;
  schedule.forecast = complete_forecast(model, cast, schedule.forecast);
  const Values disturbances = schedule.forecast.values().first(model.disturbances());
  const int hold =
      kHorizonsToSettle * horizon + std::ranges::max(cast.stand_ins.front().model.dead_time());
  Rests rests(cast, mpc);
  if (schedule.reference.empty())
    schedule.reference = made_up_reference(model, cast, disturbances, hold, rests);
  task.steps = std::min(kLongestTask, std::max(schedule.reference.rows(), hold));

  const Values first = schedule.reference.row(0).first(model.measured());
  if (options.start.empty() && never_moves(schedule.reference)) {
    const std::vector<Vector> points = logged_points(cast, disturbances);
    for (const double share : kStartQuantiles) {
      const Vector& point = at_quantile(points, share);
      task.starts.emplace_back(point.begin(), point.begin() + model.measured());
    }
  } else {
    task.starts = {options.start.empty() ? Vector(first.begin(), first.end()) : options.start};
  }
  for (const Vector& start : task.starts) {
    Vector point = joined(
        joined(start, Values(model.nominal().u_equilibrium).first(model.inputs())), disturbances);
    rests.approach(point, false);
    task.held.emplace_back(point.begin() + model.measured(), point.end());
  }
  return task;
}

}  // namespace keedmd::detail
