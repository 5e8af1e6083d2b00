// The one refinement and the one score, for any state-space model.
#pragma once

#include "identify/state_space/likelihood/likelihood.hpp"
#include "identify/state_space/tuning.hpp"

namespace keedmd::detail {

struct Effort {
  int iterations = tuning::kIterations;  ///< A large model gets fewer.
  double to_beat = kInfinity;            ///< It stops once this score is clearly out of reach.
  LossOptions loss{};
};

/// What one more parameter must gain in the logarithm of the likelihood.
double parameter_charge(const Records& records);

/// A gain that is beyond doubt: that of an error which is a tenth smaller.
double clear_gain(const Records& records);

/// The charge for so many parameters: that of Schwarz (1978), which grows as they use the samples
/// up (Hurvich and Tsai, 1989).
double complexity_charge(double parameters, const Records& records);

/// Minimises the loss by the method of Levenberg and Marquardt, and sets the model's score. That is
/// the negative logarithm of its likelihood, plus the charge for its complexity. Less is better.
void refine(StateSpace& model, const Records& records, const Effort& effort = {});

/// Drops the optional parameters that do not pay their charge, by Wald's test, if that improves the
/// score.
void prune(StateSpace& model, const Records& records);

/// Scores a model that was refined on some records on others, with its parameters as they are.
void carry_over(StateSpace& model, const Records& from, const Records& to);

/// The RMS errors of rollouts, as shares of the spread: [over the horizon, long ones] × outputs.
Matrix rollout_errors(const StateSpace& model, const Records& records);

/// Whether such errors leave a controller nothing to gain.
bool is_accurate(const Matrix& errors);

}  // namespace keedmd::detail
