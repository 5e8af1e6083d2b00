#include "identify/preprocess/delays.hpp"

#include <algorithm>

#include "base/check.hpp"
#include "linalg/algebra.hpp"

namespace keedmd::detail {
namespace {

constexpr int kDepths[] = {1, 2, 3, 4, 6};
constexpr double kNegligibleError = 0.003;  // As a share of the spread.

// Past samples nearly always help a little, by averaging noise or standing in for missing terms.
// But logs seldom tell an input from the one before it, and an MPC that exploits the difference
// chatters. So delays must remove three tenths of a large error, or three quarters of a small one.
bool is_worth_delays(double without, double with) {
  return with < 0.7 * without - std::min(0.015, 0.45 * without);
}

}  // namespace

Embedding choose_delays(const ModelData& model_template, const FeatureContext& context,
                        const Runs& runs, int horizon, const FitOptions& options,
                        Progress& progress) {
  // All are judged on the same windows, so each skips what the deepest needs.
  const int skip = std::max(model_template.embedding.warm_up(), 1 + kDepths[count(kDepths) - 1]);
  const Runs share = thinned(runs, 30000, horizon);
  const auto error_of = [&](const Embedding& embedding) {
    ModelData model = model_template;
    model.embedding = embedding;
    const std::vector<Runs> folds =
        deal_folds(embed(share, embedding, model_template.dt, model_template.nominal.x_equilibrium,
                         model_template.nominal.u_equilibrium, skip),
                   horizon);
    if (folds.size() < 2) return 1.0;
    const Split split = hold_out(folds, 0);
    progress.advance(1);
    return rollout_error(fit_surrogate(model, context, split).model, split.held_out, horizon);
  };

  progress.begin("choosing delays", 1 + 2 * count(kDepths));
  Embedding best = model_template.embedding;
  double least = error_of(best);
  const auto deepen = [&](int Embedding::*delays) {
    Embedding chosen = best;
    double error = kInfinity;
    for (const int depth : kDepths) {
      if (depth <= best.*delays || std::min(least, error) < kNegligibleError) continue;
      Embedding deeper = best;
      deeper.*delays = depth;
      if (const double own = error_of(deeper); own + 0.01 < 0.92 * (error + 0.01)) {
        chosen = deeper;
        error = own;
      }
    }
    if (!is_worth_delays(least, error)) return;
    best = chosen;
    least = error;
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
