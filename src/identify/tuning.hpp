// The constants that steer the fit of lifted models, each with its reason. `bench/run accuracy` and
// `bench/run plants --method keedmd` show a wrong value. A "spread" is a standard deviation in the
// logs. Work is bounded by counts and never by time, so that a seed always gives the same model.
#pragma once

#include <array>

namespace keedmd::detail::tuning {

// ---- How much of the data each stage sees. More changes no choice, and costs time.

inline constexpr int kSelectionSamples = 120000;  ///< Comparing candidates, and smoothing.
inline constexpr int kRegressionSamples = 20000;  ///< The surrogate, and statistics of the logs.
inline constexpr int kScoredWindows = 4000;       ///< Rollouts behind a held-out error.
inline constexpr int kSurrogateWindows = 500;     ///< The same for the surrogate, which is dearer.
inline constexpr int kDiagnosticSamples = 2000;   ///< Residuals of the eigenfunctions; k-means.
inline constexpr int kNetworkSamples = 400000;    ///< As many as the default training draws.

// ---- The training set

/// The paper's horizon, for a user who names none.
inline constexpr int kUsualHorizon = 40;
/// Fitted rollouts end once an unstable plant has amplified an error this much. Beyond that,
/// closed-loop logs reward a model for playing the instability down, and its MPC drops the plant.
inline constexpr double kMostErrorGrowth = 12;
/// Growth by less than this over a horizon is no evidence of instability: the slope of a polynomial
/// at one point is not that certain.
inline constexpr double kUnstableGrowth = 2;
/// A fold with this many runs or samples stands for the next run. With fewer, each takes a turn.
inline constexpr int kAmpleFoldRuns = 4;
inline constexpr int kAmpleFoldSamples = 5000;

// ---- The surrogate

/// Even degrees add little on the many machines that are symmetric, so beyond 3 only odd ones are
/// tried. The surrogate, which must extrapolate, stops at 5.
inline constexpr std::array kDegrees{1, 2, 3, 5, 7};
inline constexpr int kSurrogateDegree = 5;
/// Its regression costs the square of this. Quintics must fit in the smaller number.
inline constexpr int kSurrogateRegressors = 500;
inline constexpr int kSurrogateQuintics = 60;
inline constexpr int kSurrogateSamplesPerRegressor = 5;
/// Only enough to keep collinear monomials, such as sin² + cos², solvable.
inline constexpr double kSurrogateRidge = 1e-8;
/// A larger surrogate must bring the squared one-step error below this share, which chance does
/// not.
inline constexpr double kSurrogateGain = 0.95;
/// A state is left out of the monomials if that gives back less than this share of their gain.
inline constexpr double kLinearStateLoss = 0.01;

// ---- The nominal model

/// Zero is the provisional equilibrium of a signal whose mean is within this many spreads of it,
/// if the range comes this near. Otherwise zero must lie well inside the range: a pump's flow
/// touches zero and is far from it most of the time. Margins are shares of the range.
inline constexpr double kNearZeroSpreads = 1.5;
inline constexpr double kNearZeroMargin = 0.05;
inline constexpr double kFarFromZeroMargin = -0.1;
/// A drift below this share of a typical step is within what logs can tell, so the provisional
/// equilibrium stays: it is the rounder number.
inline constexpr double kEquilibriumDrift = 0.02;
/// The search for an equilibrium is damped, takes steps of at most half a spread, and gives up this
/// many spreads away, since the surrogate means nothing there.
inline constexpr double kEquilibriumDamping = 0.01;
inline constexpr double kEquilibriumStep = 0.5;
inline constexpr double kEquilibriumReach = 5;
/// A mode that loses less than this over a rollout is as good as an integrator.
inline constexpr double kLeastDecay = 0.02;
/// The share of the inputs' variance that a linear law must explain to be taken for K. An input
/// also correlates with a state that it drives, so with no logged reference the bar is high.
inline constexpr double kTrackingLawShare = 0.5;
inline constexpr double kRegulatorShare = 0.95;
/// And the law must then leave less than this share of what the inputs' own past leaves
/// unexplained.
inline constexpr double kFeedbackGain = 0.9;

// ---- Sensor noise

/// States are smoothed if the sensors' variance exceeds this share of the model's own one-step
/// error, and their deviation this share of the spread. Less is rounding.
inline constexpr double kNoisyShare = 0.5;
inline constexpr double kLeastNoise = 2e-4;
/// Smoothing and refitting the surrogate have settled after this many rounds.
inline constexpr int kSmoothingRounds = 3;
/// Enough to place each variance within the search's step.
inline constexpr int kLikelihoodSamples = 3000;
/// The factors by which that search moves. The likelihood is far sharper in the sensors' variance.
inline constexpr double kProcessVarianceStep = 3;
inline constexpr double kSensorVarianceStep = 1.15;

// ---- Liftings

/// As accurate as the paper's width, and the weights fit the fastest cache in the control step.
inline constexpr int kNetworkWidth = 32;
inline constexpr int kPaperNetworkWidth = 50;
inline constexpr int kPaperPower = 2;       ///< Of each principal eigenfunction, as in the paper.
inline constexpr int kPaperGaussians = 80;  ///< Its EDMD baseline.
inline constexpr int kGaussiansPerState = 10;
/// Features see the state clipped this share of its range beyond the logs: polynomials explode.
inline constexpr double kClippingMargin = 0.1;
/// A bilinear model is condensed at every control step, at a cost that grows with its size squared.
inline constexpr int kBilinearFeatures = 40;

// ---- Regularisation. Liftings are compared at the usual values, and the best then tries the rest.

inline constexpr double kUsualRidge = 1e-5;
inline constexpr std::array kOtherRidges{1e-1, 1e-2, 1e-3, 1e-4, 1e-6, 1e-8};
inline constexpr std::array kOtherBilinearRidges{1e-2, 1e-4, 1e-7,
                                                 1e-9};  ///< Fewer: they are slow.
inline constexpr double kUsualPenalty = 10;              ///< On the size of h.
inline constexpr std::array kOtherPenalties{100.0, 0.1};
/// One step tells less than a rollout does, so its regression takes this many times the ridge.
inline constexpr double kOneStepRidgeFactor = 10;
/// For the paper's recipe. With that factor, they bound the elastic net's penalty from below.
inline constexpr std::array kPaperRidges{3e-3, 1e-3, 3e-4, 1e-4, 1e-5};
/// Its training of h is validated after this many steps and at each doubling, and stops once the
/// error has been this many times its least, so many times running.
inline constexpr int kFirstValidation = 25;
inline constexpr double kGeneralizationLoss = 1.05;
inline constexpr int kPatience = 3;
/// The ridge of the one-step regression that a controller with a Riccati terminal cost may use.
inline constexpr double kRiccatiRidge = 1e-7;
/// Larger liftings than this allows overfit at any ridge, so they are not tried.
inline constexpr int kSamplesPerRegressor = 8;
/// On a stable plant, no mode of a lifted model may decay more than this many times more slowly
/// than the linear model's slowest. That leaves room for slow modes which the latter misses.
inline constexpr double kSlowestModeFactor = 10;

// ---- The rollout fit

/// The multiplications that one candidate may spend: about a fifth of a second on one core.
inline constexpr double kRolloutMultiplications = 2e10;
inline constexpr int kLeastIterations = 60;
inline constexpr int kMostIterations = 300;
inline constexpr int kLinearWindows = 100000;  ///< They are compressed, so only reading them costs.
/// A bilinear loss visits every window, so the work is shared between windows and iterations.
inline constexpr double kWindowsPerIteration = 10;
inline constexpr int kLeastBilinearWindows = 300;
inline constexpr int kMostBilinearWindows = 5000;
inline constexpr int kLeastBilinearIterations = 10;
/// Bilinear candidates get this share of the work at first. The best two then get all of it, and if
/// that gains more than the share below, the best gets this many times as much.
inline constexpr double kBriefEffort = 0.25;
inline constexpr double kLongEffort = 5;
inline constexpr double kEffortGain = 0.95;
/// No controller gains from a smaller error than this, so the slow bilinear search ends there.
inline constexpr double kAmpleBilinearError = 0.01;
/// For every five logged windows, a bilinear model also meets one under extreme inputs, with this
/// weight: enough to keep it from exploding there, and too little to cost it accuracy.
inline constexpr int kWindowsPerStressRun = 5;
inline constexpr double kStressWeight = 0.05;
/// The preconditioner is renewed after this many iterations, unless they gained less than this.
inline constexpr int kIterationsPerRound = 100;
inline constexpr double kRoundGain = 0.997;
/// Damps the preconditioner in directions that hardly move the loss.
inline constexpr double kPreconditionerDamping = 0.01;

// ---- Selection

/// No controller gains from a rollout error below this share of the spread.
inline constexpr double kErrorFloor = 1e-3;
/// The error is multiplied by the lifted size to this power, so that twice the size must win by
/// 3.5 %: about what chance gives on held-out data.
inline constexpr double kSizeExponent = 0.05;
/// A constant term moves the model's rest off the equilibrium, so it must win by this factor.
inline constexpr double kConstantCost = 1.1;
/// Candidates that predict within this factor of the best are also ranked by their control cost.
inline constexpr double kContention = 1.5;
/// That cost is mostly the price of targets that nothing could reach, so small ratios mean much.
inline constexpr double kControlExponent = 4;
/// The surrogate is the better model if it wins on this share of the held-out runs.
inline constexpr double kMostRuns = 0.75;
/// A candidate whose MPC costs this many times the linear model's is passed over.
inline constexpr double kControlsBadly = 1.15;
/// A surrogate that is the better model for one step only can still warn of this many times.
inline constexpr double kControlsVeryBadly = 3;
/// The fit to all the data is dropped if its MPC costs this many times the validated fit's.
inline constexpr double kRefitSpoils = 1.05;
/// A loop that costs this many times more without a terminal cost than with one has failed.
inline constexpr double kLoopFails = 5;

// ---- The control check

/// The runs that a cost is the mean of, each this many horizons long, at most at this horizon.
inline constexpr int kControlTrials = 16;
inline constexpr int kTrialHorizons = 4;
inline constexpr int kLongestTrialHorizon = 40;
/// The targets go this much further than the logs did. Following the logs themselves would call for
/// the logged inputs, and those are just what a model has been fitted to get right.
inline constexpr double kOverreach = 1.3;
/// The starts are moved off the logs by this share of the spread, for the same reason.
inline constexpr double kStartScatter = 0.05;
/// In units of the spread, so an error of 6 % costs as much as a typical input: a tight controller,
/// which shows a model's faults. Velocities cost less, as users weigh them.
inline constexpr double kStateWeight = 300;
inline constexpr double kVelocityWeight = 30;

// ---- Warnings

/// A model with this rollout error, as a share of the spread, explains too little to control by.
inline constexpr double kPoorError = 0.5;
/// Above this error a controller loses noticeably, so a better kind of model is worth a warning.
inline constexpr double kNoticeableError = 0.05;
/// The surrogate is then far better if it is this many times as accurate, or more so by this much.
inline constexpr double kFarBetter = 3;
inline constexpr double kFarBetterBy = 0.1;
/// Or, above this error, past samples must remove this share of the squared one-step error to show
/// that the logged columns are not the whole state.
inline constexpr double kMemoryError = 0.1;
inline constexpr double kMemoryShare = 0.5;
/// DMDc must be better by this factor to be recommended.
inline constexpr double kBaselineMargin = 1.2;
/// B is poorly determined if less than this share of an input's variance is its own.
inline constexpr double kLeastExcitation = 0.01;
/// c(x) may fold over on this share of the samples, which lie at the edge of the data.
inline constexpr double kFoldedShare = 0.01;

}  // namespace keedmd::detail::tuning
