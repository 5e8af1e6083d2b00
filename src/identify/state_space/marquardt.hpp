// Fitting a state-space model to its prediction errors, by the Levenberg-Marquardt method.
#pragma once

#include "base/progress.hpp"
#include "identify/state_space/prediction_error.hpp"

namespace keedmd::detail {

struct MarquardtOptions {
  int iterations = 0;
  double damping = 1e-5;  ///< At the start, as a share of the Hessian's diagonal.
  double enough = 0;      ///< A held-out error at which to stop.
  bool stable = false;    ///< Whether to refuse steps that make a linear model unstable.
  bool validates = true;  ///< Whether held-out samples, if there are any, choose where to stop.
};

/// Minimises the sum, over the outputs and the ranges of prediction, of the logarithm of the mean
/// robust error, plus weak priors. The logarithm makes that a likelihood with unknown noise levels,
/// so neither units nor ranges need weights. Where samples are held out, the model that is returned
/// is the one that was best on them. Returns the damping at that point, to carry on from.
double minimize_prediction_error(StateSpace& model, const PredictionError& error,
                                 const Vector& spread, const MarquardtOptions& options,
                                 Progress& progress);

/// The RMS error as a share of the spread: over the horizon and over long rollouts, their geometric
/// mean. Infinite if there are no samples.
double relative_error(const ErrorSums& sums, const Vector& spread);

}  // namespace keedmd::detail
