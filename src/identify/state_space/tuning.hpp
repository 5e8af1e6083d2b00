// The constants that steer the fit of state-space models, each with its reason. `bench/run field`,
// `random` and `processes` show a wrong value. Signals are scaled to ±1 over the logs. Work is
// counted rather than timed, so that a seed gives the same model on a busy machine.
#pragma once

namespace keedmd::detail::tuning {

// ---- The likelihood and the score

/// Of the Student distribution of the one-step errors. It costs 3 % of efficiency on normal ones,
/// and keeps a few violent samples from deciding the fit (Lange, Little and Taylor, 1989).
inline constexpr double kDegreesOfFreedom = 8;
/// A parameter must also gain this much for each sample. In long logs anything is significant, and
/// an error that is a thousandth smaller is not worth a slower controller.
inline constexpr double kLeastGain = 1e-3;
/// No sensor is taken to be more precise than this, which keeps the likelihood of exact logs
/// finite.
inline constexpr double kFinestNoise = 1e-6;
/// The share of a parameter's charge that one with a narrow range pays: a noise, or a pole or a
/// gain of one path. The evidence charges the logarithm of how far the logs narrow a prior (MacKay,
/// 1992).
inline constexpr double kBoundedShare = 0.4;
/// A gain for each sample that is beyond doubt: that of an error which is a tenth smaller.
inline constexpr double kClearGain = 0.1;
/// The search ends at this error over the horizon, as a share of the spread. No controller gains
/// from a smaller one.
inline constexpr double kAmpleAccuracy = 2e-3;

// ---- Priors

/// The standard deviation of a coefficient of which nothing is known, and of a nonlinear one.
inline constexpr double kVaguePrior = 10;
inline constexpr double kNonlinearPrior = 1;
/// The same for the steady gain of a path.
inline constexpr double kPathPrior = 2;
/// The prior of a process noise grows as this power of its size: about the number of parameters
/// that can absorb a slow drift.
inline constexpr double kNoiseLift = 3;
/// The time constants, in samples, between which a load lies. A briefer one is a hidden state, and
/// a slower mode is an integrator.
inline constexpr double kBriefestLoad = 10;
inline constexpr double kSlowestMode = 1e4;
/// A time constant beyond this share of the logs' length needs proof. No load has one, since it
/// could not be told from the constant term.
inline constexpr double kSlowShare = 0.25;
/// The mean of the exponential prior on a path's dead time, in samples. The longest that is looked
/// for follows; a longer one can be given.
inline constexpr double kUsualDeadTime = 10;
inline constexpr int kLongestDeadTime = 300;
/// Friction is offered with its step this many times narrower than a velocity's range. The fit then
/// finds the width.
inline constexpr double kFrictionSharpness = 16;
/// Where a variable of this highest power is clipped, in half-ranges of the logs from their centre.
/// Beyond its data a polynomial can grow with the square of its degree (Markov's inequality).
constexpr double clipping_reach(double power) { return 1 + 3.6 / (power * power); }

// ---- Where a refinement starts

/// A noise that no regression has measured starts at this share of the one-step error: too little
/// to spoil the filter, and enough for the likelihood to feel it.
inline constexpr double kFirstNoiseShare = 0.2;
/// Paths are first sought under noise that is mostly drift, mixed, and mostly white.
inline constexpr double kNoiseMemories[] = {0.3, 0.8, 0.95};

// ---- Evidence from ARX models

/// A difference in the logarithm of their errors below this is put down to nonlinearity, however
/// many samples there are.
inline constexpr double kArxEvidence = 0.02;
/// The lags of one input that find its dead time: enough for the zeros of a low-order plant.
inline constexpr int kLagWindow = 6;
/// No dead time is put later than a pair of lags that explains this share of what the best does.
inline constexpr double kPairAsGood = 0.9;
/// They have at most this many regressors, and one for every so many samples.
inline constexpr int kMostLaggedValues = 300;
inline constexpr int kSamplesPerLaggedValue = 12;

// ---- Rollouts

/// A rollout ends where the plant has amplified an error this much. Beyond that the loss is too
/// rough for any step to lower it.
inline constexpr double kMostAmplification = 10;
/// This many rollouts say half as much as the likelihood does.
inline constexpr double kAmpleRollouts = 50;
/// Logarithms of ratios of rollout errors. Chance explains the first. Loads explain the second, in
/// long rollouts or under feedback.
inline constexpr double kChanceRatio = 0.15;
inline constexpr double kGrossRatio = 0.7;

// ---- Effort

/// The samples behind the search, and behind the model that is kept. More gain little, and with
/// these the time hardly grows with the logs.
inline constexpr int kSearchSamples = 6000;
inline constexpr int kFinalSamples = 24000;
/// Longer logs are cut into at least this many segments, so that those cover their operating range.
/// A long rollout is as long as such a segment.
inline constexpr int kFewestSegments = 6;
/// Iterations that tell which candidate is promising. The best is given several times as many.
inline constexpr int kIterations = 20;
/// The multiplications that those may take, which is about a second on one core.
inline constexpr double kMostWork = 2e10;
/// This many leaders meet all the records, and their rollouts.
inline constexpr int kFinalists = 4;
/// Products are added until a round gains less than this share of what the best round did.
inline constexpr double kDiminishingReturn = 0.02;
/// A dense model needs fewer parameters for more separate paths, or for more poles in each.
inline constexpr int kMostPaths = 24;
inline constexpr int kMostPoles = 3;
/// Each slows the controller.
inline constexpr int kMostTermsInRow = 36;
inline constexpr int kHighestDegree = 7;
inline constexpr int kMostUnits = 16;

}  // namespace keedmd::detail::tuning
