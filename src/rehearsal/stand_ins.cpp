#include "rehearsal/stand_ins.hpp"

#include <algorithm>
#include <cmath>

#include "base/parallel.hpp"
#include "identify/selection/candidates.hpp"
#include "identify/state_space/assemble.hpp"
#include "identify/state_space/search.hpp"
#include "model/coverage.hpp"
#include "model/rollout.hpp"
#include "model/stepper.hpp"

namespace keedmd::detail {
namespace {

constexpr int kStandIns = 3;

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
  const Records records = make_records(set, {});
  const SearchResult found = search_state_space(set, records, options, progress);

  std::vector<std::optional<StandIn>> variants(std::min(kStandIns, records.folds));
  progress.begin("fitting stand-ins to other parts of the logs", count(variants));
  parallel_for(count(variants), [&](int fold) {
    ModelData data = assemble(without_fold(found, records, fold), records, linear);
    const Errors errors = fold_errors(data, set, records, fold, set.horizon);
    data.error_by_step = as_row(rmse_of(row_range(errors.squares, 0, 1), errors.windows));
    data.frontiers = ModelData::of(model).frontiers;  // Both controllers keep to the same bounds.
    Vector noise = data.sensor_noise;
    noise.resize(model.measured());
    variants[fold] = {ModelData::wrap(std::move(data)), score_of("", {errors}, set.spread).error,
                      noise};
    progress.advance(1);
  });

  Cast cast;
  for (const std::optional<StandIn>& variant : variants) {
    if (variant) cast.stand_ins.push_back(*variant);
  }
  cast.runs = acting_runs(set.logged, ModelData::of(cast.stand_ins.front().model).dead_time, {});
  cast.outputs = spread_of(cast.runs, &Run::x);
  cast.inputs = spread_of(cast.runs, &Run::u);
  return cast;
}

}  // namespace keedmd::detail
