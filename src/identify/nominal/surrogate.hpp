// A polynomial model of one step, lifted again at every step. It is no use to a linear controller,
// but it is the fit's best stand-in for the plant: it gives the nominal model, drives the smoother,
// and is what candidate controllers are tried on.
#pragma once

#include <vector>

#include "data/folds.hpp"
#include "identify/lifting/features.hpp"
#include "linalg/algebra.hpp"
#include "model/rollout.hpp"

namespace keedmd::detail {

/// No features but a constant.
inline const FeatureSpec kAffine{.constant = true};

struct Surrogate {
  ModelData model;
  FeatureSpec spec;
  double merit = 0;  ///< The held-out one-step error over `kAffine`'s, charged for size.
  double rollout_error = kInfinity;  ///< Held out, once the training set has measured it.
};

/// Chooses the degree, and whether the input gain varies, on the held-out part. `model_template`
/// lacks only its lifting and its transition.
Surrogate fit_surrogate(const ModelData& model_template, const FeatureContext& context,
                        const Split& split);

/// Of this shape, if the data are enough for it.
Surrogate fit_surrogate(const ModelData& model_template, const FeatureContext& context,
                        const Split& split, const FeatureSpec& spec, Dynamics dynamics);

/// The `Score::error` of a model that is lifted again at every step.
double relifted_error(const ModelData& model, const Runs& runs, int horizon, const Vector& spread);

/// The states that the surrogate cannot leave out of its monomials.
std::vector<int> nonlinear_states(const Surrogate& surrogate, const FeatureContext& context,
                                  const Split& split);

}  // namespace keedmd::detail
