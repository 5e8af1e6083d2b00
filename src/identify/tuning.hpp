// The constants that steer the fit of lifted models, each with its reason. `bench/run accuracy` and
// `bench/run plants --method keedmd` show a wrong value. A "spread" is a standard deviation in the
// logs. Work is bounded by counts and never by time, so that a seed always gives the same model.
#pragma once

#include <array>

namespace keedmd::detail::tuning {

// ---- Not tuned: what the paper prescribes, and one numerical tolerance

inline constexpr int kUsualHorizon = 40;  ///< Also for a user who names none.
inline constexpr int kPaperNetworkWidth = 50;
inline constexpr int kPaperPower = 2;       ///< Of each principal eigenfunction.
inline constexpr int kPaperGaussians = 80;  ///< Its EDMD baseline.
/// Only enough to keep collinear monomials, such as sin² + cos², solvable.
inline constexpr double kSurrogateRidge = 1e-8;

// ---- What counts as a difference

/// Errors or costs within this factor of each other are alike: chance gives as much.
inline constexpr double kChance = 1.05;
/// A cause of some variance (feedback, noise, a missing state) must explain this share of it.
inline constexpr double kMostOf = 0.5;
/// Errors and noise below this share of the spread count as none.
inline constexpr double kErrorFloor = 1e-3;
/// Below this rollout error a better model is worth neither a slow search nor a warning.
inline constexpr double kNoticeableError = 0.05;

// ---- How much of the data each stage sees. More changes no choice, and costs time.

inline constexpr int kSelectionSamples = 120000;  ///< Training candidates, and smoothing.
inline constexpr int kRegressionSamples = 20000;  ///< The surrogate, and regressions on the logs.
inline constexpr int kScoredWindows = 4000;       ///< Behind a mean, such as a held-out error.
/// A fold of this many runs stands for the next run. With fewer, and few samples, each takes a
/// turn.
inline constexpr int kAmpleFoldRuns = 4;
/// Larger models than this allows overfit at any ridge, so they are not tried.
inline constexpr int kSamplesPerRegressor = 8;

// ---- The nominal model and the sensors

/// The surrogate's regression costs the square of this.
inline constexpr int kSurrogateRegressors = 500;
/// Zero is the provisional equilibrium of a signal whose mean is within this many spreads of it, or
/// that passes it by this share of its range. A pump's flow only touches zero, and does neither.
inline constexpr double kNearZeroSpreads = 1.5;
inline constexpr double kPastZeroShare = 0.1;
/// A drift below this share of a typical step is within what logs can tell.
inline constexpr double kEquilibriumDrift = 0.02;
/// The surrogate means nothing this many spreads away, so an equilibrium there is not believed.
inline constexpr double kEquilibriumReach = 5;
/// A mode that loses less than this over a rollout is as good as an integrator.
inline constexpr double kLeastDecay = 0.02;
/// Smoothing and refitting the surrogate have settled after this many rounds.
inline constexpr int kSmoothingRounds = 3;
/// The search for the noises' variances moves by this factor, and by its root in the next round.
inline constexpr double kVarianceStep = 3;

// ---- Liftings and their regularisation

/// Even degrees add little on the many machines that are symmetric, so 4 is left out.
inline constexpr std::array kDegrees{1, 2, 3, 5};
/// As accurate as the paper's width, and the weights fit the fastest cache in the control step.
inline constexpr int kNetworkWidth = 32;
/// Features see the state clipped this share of its range beyond the logs: polynomials explode.
inline constexpr double kClippingMargin = 0.1;
/// A bilinear model is condensed at every control step, at a cost that grows with its size squared.
inline constexpr int kBilinearFeatures = 40;
/// Liftings are compared at the first of each grid, and the best then tries the rest. Still smaller
/// ridges predict a little better, and control worse than the control check shows.
inline constexpr std::array kRidges{1e-5, 1e-1, 1e-2, 1e-3, 1e-4, 1e-6};
inline constexpr std::array kPenalties{10.0, 100.0, 0.1};  ///< On the size of h.
/// One step tells less than a rollout does, so its regression takes this many times the ridge.
inline constexpr double kOneStepRidgeFactor = 10;
/// The ridge of the one-step regression that a controller with a Riccati terminal cost may use.
inline constexpr double kRiccatiRidge = 1e-7;
/// The paper names no penalties. With the one-step factor, these bound its elastic net's from
/// below.
inline constexpr std::array kPaperRidges{3e-3, 1e-3, 3e-4, 1e-4, 1e-5};
/// Nor does it say when h is trained. That is validated after this many steps, and at each
/// doubling.
inline constexpr int kFirstValidation = 25;
/// On a stable plant, no mode of a lifted model may decay more than this many times more slowly
/// than the linear model's slowest. That leaves room for slow modes which the latter misses.
inline constexpr double kSlowestModeFactor = 10;

// ---- The rollout fit

/// Fitted rollouts end once an unstable plant has amplified an error this much. Beyond that,
/// closed-loop logs reward a model for playing the instability down, and its MPC drops the plant.
inline constexpr double kMostErrorGrowth = 12;
/// The multiplications that one candidate may spend: about a fifth of a second on one core.
inline constexpr double kRolloutMultiplications = 2e10;
/// Bilinear candidates are compared on this many times less, and the best gets this many times
/// more.
inline constexpr double kBilinearEffort = 4;
/// The preconditioner is renewed after each round. Every fit gets at least one.
inline constexpr int kIterationsPerRound = 60;
/// Damps the preconditioner in directions that hardly move the loss.
inline constexpr double kPreconditionerDamping = 0.01;

// ---- The control check

/// The runs that a cost is the mean of, each this many horizons long.
inline constexpr int kControlTrials = 16;
inline constexpr int kTrialHorizons = 4;
/// The targets go this much further than the logs did. Following the logs themselves would call for
/// the logged inputs, and those are just what a model has been fitted to get right.
inline constexpr double kOverreach = 1.3;
/// The starts are moved off the logs by this share of the spread, for the same reason.
inline constexpr double kStartScatter = 0.05;
/// In units of the spread, so an error of 6 % costs as much as a typical input: a tight controller,
/// which shows a model's faults. Velocities cost less, as users weigh them.
inline constexpr double kStateWeight = 300;
inline constexpr double kVelocityWeight = 30;
/// The cost is mostly the price of targets that nothing could reach, so small ratios mean much.
inline constexpr double kControlExponent = 4;
/// A loop that costs this many times what another does has failed.
inline constexpr double kLoopFails = 3;

// ---- Warnings

/// A model with this rollout error, as a share of the spread, explains too little to control by.
inline constexpr double kPoorError = 0.5;
/// B is poorly determined if less than this share of an input's variance is its own.
inline constexpr double kLeastExcitation = 0.01;
/// c(x) may fold over on this share of the samples, which lie at the edge of the data.
inline constexpr double kFoldedShare = 0.01;

}  // namespace keedmd::detail::tuning
