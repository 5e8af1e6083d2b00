#include "learn/delays.hpp"

#include <algorithm>

#include "math/algebra.hpp"
#include "math/check.hpp"

namespace keedmd::detail {
namespace {

constexpr int kDepths[] = {1, 2, 3, 4, 6};

}  // namespace

Embedding choose_delays(const ModelData& blank, const FeatureContext& context, const Runs& runs,
                        int horizon, const FitOptions& options, Progress& progress) {
  // All are judged on the same windows, so each skips what the deepest needs.
  const int skip = std::max(blank.embedding.warm_up(), 1 + kDepths[count(kDepths) - 1]);
  const Runs share = thinned(runs, 30000, horizon);
  const auto error_of = [&](const Embedding& embedding) {
    ModelData model = blank;
    model.embedding = embedding;
    const std::vector<Runs> folds =
        deal_folds(embed(share, embedding, blank.dt, blank.nominal.x_equilibrium,
                         blank.nominal.u_equilibrium, skip),
                   horizon);
    if (folds.size() < 2) return 1.0;
    const Split split = hold_out(folds, 0);
    progress.advance(1);
    // An error below a hundredth of the spread is not worth a longer state.
    return 0.01 +
           rollout_error(fit_surrogate(model, context, split).model, split.held_out, horizon);
  };

  progress.begin("choosing delays", 1 + 2 * count(kDepths));
  Embedding best = blank.embedding;
  double least = error_of(best);
  const auto deepen = [&](int Embedding::*delays) {
    int misses = 0;
    for (const int depth : kDepths) {
      if (depth <= best.*delays) continue;
      Embedding deeper = best;
      deeper.*delays = depth;
      if (const double error = error_of(deeper); error < 0.92 * least) {
        best = deeper;
        least = error;
        misses = 0;
      } else if (++misses == 3) {
        return;
      }
    }
  };
  if (!options.input_delays && best.inputs > 0) deepen(&Embedding::input_delays);
  if (!options.output_delays) deepen(&Embedding::output_delays);
  return best;
}

Runs with_fewer_delays(Runs runs, const Embedding& from, const Embedding& to) {
  for (Run& run : runs) {
    run.x = side_by_side(column_range(run.x, 0, to.past_inputs_at()),
                         column_range(run.x, from.past_inputs_at(), to.inputs * to.input_delays));
  }
  return runs;
}

}  // namespace keedmd::detail
