#pragma once

#include "base/progress.hpp"
#include "identify/nominal/surrogate.hpp"
#include "keedmd/fit.hpp"

namespace keedmd::detail {

/// Adds past inputs, then past outputs, if they much improve a surrogate's held-out rollouts.
/// Delays that the options fix are left alone. `runs` are measurements, not yet embedded.
Embedding choose_delays(const ModelData& model_template, const FeatureContext& context,
                        const Runs& runs, int horizon, const FitOptions& options,
                        Progress& progress);

/// Runs that were embedded as `from`, without the delays that `to` lacks.
Runs with_fewer_delays(Runs runs, const Embedding& from, const Embedding& to);

}  // namespace keedmd::detail
