#include "rehearsal/stand_ins.hpp"

#include <algorithm>
#include <cmath>

#include "base/parallel.hpp"
#include "identify/selection/candidates.hpp"
#include "identify/state_space/stage.hpp"
#include "model/coverage.hpp"

namespace keedmd::detail {
namespace {

constexpr int kStandIns = 3;

// A Kalman filter with the gain K has innovations of variance R / (1 − K).
Vector sensor_noise(const Validated& validated) {
  Vector noise = validated.innovation;
  for (int i = 0; i < count(noise); ++i) {
    noise[i] *= std::sqrt(std::clamp(1 - validated.model.observer(i, i), 0.0, 1.0));
  }
  return noise;
}

}  // namespace

Cast fit_stand_ins(const Model& model, const Logs& logs, int horizon, std::uint64_t seed,
                   Progress& progress) {
  // Several rollouts must fit into what is held out.
  const Runs even = resample_for(model, logs).runs;
  if (even.empty()) fail("the logs hold no stretch of two samples or more");
  const auto longest =
      static_cast<int>(std::min<std::int64_t>(longest_run(even) / 2, total_samples(even) / 10));
  // The method dmdc spares the work for a lifting, which no stand-in needs.
  FitOptions options{.dt = model.dt(),
                     .horizon = std::max(1, std::min(horizon, longest)),
                     .method = Method::dmdc,
                     .dynamics = Dynamics::nonlinear,
                     .nominal = model.nominal(),
                     .seed = seed};
  const TrainingSet set = prepare_training_set(logs, options, progress);
  ModelData linear = Trainer(set, options, progress).train(kLinear, set.measured.training);
  linear.summary.horizon = set.horizon;
  const StateSpaceStage stage(set, options, linear, 0, progress);

  const StateSpaceSearch& search = stage.search();
  std::vector<Validated> variants(std::min(kStandIns, search.parts()));
  progress.begin("fitting stand-ins to other parts of the logs", count(variants));
  parallel_for(count(variants), [&](int fold) {
    variants[fold] = search.without_fold(search.most_accurate(), fold);
    progress.advance(1);
  });

  Cast cast;
  for (const Validated& variant : variants) {
    ModelData data = assemble(variant.model, linear);
    data.summary.description = variant.model.describe();
    data.error_by_step = as_row(variant.innovation);
    data.frontiers = ModelData::of(model).frontiers;  // Both controllers keep to the same bounds.
    cast.stand_ins.push_back(
        {ModelData::wrap(std::move(data)), variant.horizon_error, sensor_noise(variant)});
  }
  for (const Run& run : stage.runs()) {
    cast.runs.push_back({shifted(column_range(run.x, 0, model.measured()),
                                 Values(linear.nominal.x_equilibrium).first(model.measured())),
                         shifted(run.u, linear.nominal.u_equilibrium),
                         {}});
  }
  cast.outputs = spread_of(cast.runs, &Run::x);
  cast.inputs = spread_of(cast.runs, &Run::u);
  return cast;
}

}  // namespace keedmd::detail
