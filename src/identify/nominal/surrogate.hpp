// A polynomial model of one step, lifted again at every step. It is no use to a linear controller,
// but it is the fit's best stand-in for the plant: it gives the nominal model, drives the smoother,
// and is what candidate controllers are tried on.
#pragma once

#include <vector>

#include "data/folds.hpp"
#include "identify/lifting/features.hpp"
#include "model/rollout.hpp"

namespace keedmd::detail {

struct Surrogate {
  ModelData model;
  FeatureSpec spec;
  double error = 0;  ///< The mean square of the held-out one-step error, over a linear model's.
};

/// Chooses the degree, and whether the input gain varies, on the held-out part. `model_template`
/// lacks only its lifting and its transition.
Surrogate fit_surrogate(const ModelData& model_template, const FeatureContext& context,
                        const Split& split);

/// The states that the surrogate cannot leave out of its monomials.
std::vector<int> nonlinear_states(const Surrogate& surrogate, const FeatureContext& context,
                                  const Split& split);

/// The surrogate's RMSE over rollouts, as a share of the states' spread.
double rollout_error(const ModelData& plant, const Runs& runs, int horizon);

/// About `most` rollouts of the surrogate from logged states, under inputs as large as any that
/// were logged and held for longer: what a controller at its bounds would do.
Runs stress_runs(const ModelData& plant, const Runs& runs, int horizon, int most);

}  // namespace keedmd::detail
