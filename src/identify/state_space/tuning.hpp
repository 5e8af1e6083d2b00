// The constants that steer the fit of state-space models, each with its reason. `bench/run plants`
// and `bench/run processes` show a wrong value.
#pragma once

namespace keedmd::detail::tuning {

// ---- Dead time and feedthrough

/// The longest dead time that is looked for, in samples. A longer one can be given.
inline constexpr int kLongestDeadTime = 300;
/// An input is late only if its best window of lags removes this much more of the log error than
/// the first does. Nonlinearity alone gives up to a few thousandths.
inline constexpr double kDeadTimeEvidence = 0.02;
/// A leading lag is nil if it explains less than this share of what all the input's lags do.
inline constexpr double kNilLagShare = 2e-3;
/// No dead time is put later than a pair of lags that explains this share of what the best does.
inline constexpr double kPairAsGood = 0.9;
/// The present input must remove this share of an output's one-step error to count as feedthrough.
inline constexpr double kFeedthroughEvidence = 0.2;
/// Past outputs that explain more of an input than this, beyond its own past, show feedback.
inline constexpr double kFeedbackEvidence = 0.03;

// ---- Choosing terms

/// A term must remove this share of the squared error that is left, however significant it is.
inline constexpr double kLeastTermGain = 0.004;
/// No controller gains from a one-step error below this share of a typical step.
inline constexpr double kStepErrorFloor = 3e-5;
/// Each factor must add this much to a term's gain, since high degrees extrapolate badly.
inline constexpr double kDegreeHandicap = 0.08;
/// The gain of a doubtful factor counts this much: an angle itself, which would make whole turns
/// matter; the sine of a state that is neither an angle nor a position; a feature of the lifting,
/// dear to evaluate.
inline constexpr double kDoubtfulFactor = 0.4;
/// A sample this many standard deviations out has half the weight in the regressions.
inline constexpr double kFarOut = 3;
/// Friction is offered with its step this many times narrower than a velocity's range. The fit to
/// rollouts then finds the width.
inline constexpr double kFrictionSharpness[] = {8, 32};
inline constexpr int kMostTermsInRow = 36;
inline constexpr int kHighestDegree = 7;
/// Where a variable of this highest power is clipped, in half-ranges of the logs from their centre.
/// Beyond its data a polynomial can grow with the square of its degree (Markov's inequality).
constexpr double clipping_reach(double power) { return 1 + 3.6 / (power * power); }

// ---- Fitting rollouts

/// A rollout ends where the plant has amplified an error this much. Beyond that, closed-loop logs
/// reward playing an instability down.
inline constexpr double kMostAmplification = 10;
/// A rollout has gone astray once it is off by this share of half a state's logged range.
inline constexpr double kAstray = 0.15;
/// Long rollouts settle the slow modes and the static gain, which a horizon hardly sees.
inline constexpr int kLongRollout = 400;
/// An observer that starts in mid-run, from the subspace's rough states, gets this long to settle.
inline constexpr int kMidRunWarmUp = 50;
/// Errors beyond this multiple of the mean absolute one count linearly (Huber, 1964), so that a few
/// violent samples do not decide the fit.
inline constexpr double kHuberThreshold = 2;
/// The observer takes in at least this share of each innovation. On logs that the model explains
/// fully, less would predict better, but the loop would then ignore any new load.
inline constexpr double kLeastObserverGain = 0.25;
/// The weight of a unit-sized nonlinear coefficient, and of a unit's weight, against one sample.
inline constexpr double kCoefficientPrior = 4;
inline constexpr double kUnitPrior = 0.5;

// ---- The search's effort. It is counted rather than timed, so that a seed gives the same model on
// a busy machine.

/// The samples behind the choice of terms, a fit that is kept, one that only compares, and a
/// held-out error. More gain little, and with these the time hardly grows with the logs.
inline constexpr int kTermSamples = 6400;
inline constexpr int kRolloutSamples = 16000;
inline constexpr int kScoutingSamples = 6000;
inline constexpr int kJudgedSamples = 30000;
/// One fold of fewer samples says too little, so each takes a turn, and runs are followed whole.
inline constexpr int kFewForOneFold = 2500;
/// Iterations from regressions or on all the data, which start near their end; to tell which
/// structure is promising; and to finish that one.
inline constexpr int kBriefIterations = 12;
inline constexpr int kScoutingIterations = 30;
inline constexpr int kLongIterations = 120;
/// The operations in an iteration of the largest model that gets all of those.
inline constexpr double kWorkPerIteration = 1.5e8;
/// A larger model's normal equations take too long, and the regressions must do.
inline constexpr int kMostParameters = 2000;
/// A model that has just grown starts with short steps, since its new parameters do nothing yet.
inline constexpr double kGrowthDamping = 1e-3;
/// Every hidden state slows the controller. Nonlinear models stop sooner, unless the linear one has
/// more.
inline constexpr int kMostHiddenStates = 16;
inline constexpr int kMostScoutedStates = 6;
/// The samples that pay for a term that is picked from many, and for one of a full polynomial.
inline constexpr int kSamplesPerTerm = 60;
inline constexpr double kSamplesPerCoefficient = 10;
/// Beyond this many coefficients a layer is cheaper than a full polynomial.
inline constexpr double kMostMonomialCoefficients = 400;

// ---- Choosing a model

/// Errors below this share of the spread are all as good as none.
inline constexpr double kNegligibleError = 2e-4;
/// Below this error a larger model is not looked for: it could not control any better.
inline constexpr double kAmpleAccuracy = 3e-3;
/// The factor by which an error must fall to pay for each step up in size.
inline constexpr double kHiddenStateCost = 1.04;
inline constexpr double kAnyHiddenStatesCost = 1.15;
inline constexpr double kDoubtedHiddenStatesCost = 1.6;  ///< If the user has named the velocities.
inline constexpr double kNonlinearityCost = 1.12;
inline constexpr double kLayerCost = 1.1;  ///< Also for the units of friction.
/// About this many neighbouring errors tell no more than one would. On simulated processes logged
/// for 600 to 900 samples, 4 to 10 predict about as well.
inline constexpr double kSamplesAlike = 6;
/// The eigenfunctions' network makes a step far dearer, and says nothing beyond the logs, where an
/// optimal controller often goes. Halving the reactor's error, it still made its control worse.
inline constexpr double kEigenfunctionCost = 10;
inline constexpr double kCustomFeatureCost = 1.02;  ///< The user's own are asked for.
/// A hidden state that mattered would leave a larger error than this in a model without it.
inline constexpr double kNoRoomForHiddenStates = 0.01;
/// A larger order that is within this factor after a brief fit usually wins after a long one.
inline constexpr double kStillLearning = 1.2;
/// More training seldom gains more than this factor over a brief fit.
inline constexpr double kHopeless = 1.5;
/// An order whose linear model has this multiple of the best one's error is too low for any model.
inline constexpr double kOrderTooLow = 1.2;
/// An unstable linear model must be this much better than a stable one to be believed.
inline constexpr double kInstabilityEvidence = 1.25;
/// A cheaper model is kept if its closed loop costs at most this multiple of the best model's,
inline constexpr double kControlsAsWell = 1.01;
/// and, since the user's task may be harder than ours, if its error is larger by at most this share
/// of the spread.
inline constexpr double kPredictsAsWell = 0.015;

}  // namespace keedmd::detail::tuning
