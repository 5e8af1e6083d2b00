// What a fit chose, and how far it can be trusted. It is saved with the model.
#pragma once

#include <complex>
#include <cstdint>
#include <string>
#include <vector>

#include "keedmd/logs.hpp"

namespace keedmd {

/// A model's error in rollouts over held-out data.
struct Score {
  std::string name{};
  Vector rmse{};     ///< For each measured column.
  double error = 0;  ///< Their root mean square, each divided by its column's spread.
};

/// One real eigenfunction of the closed loop, or a conjugate pair.
struct Eigenfunction {
  std::complex<double> eigenvalue{};  ///< In 1/s.
  std::vector<int> powers{};          ///< Of the principal eigenfunctions.
  double residual = 0;  ///< RMS of dφ/dt − λφ over that of λφ, on held-out data.
};

struct Summary {
  std::string method{};
  std::string recipe{};
  std::string description{};  ///< The settings that were selected.
  std::uint64_t seed = 0;
  int horizon = 0;  ///< Steps in a rollout.
  std::int64_t samples = 0;
  int held_out_windows = 0;

  std::vector<Score> held_out{};    ///< This model, then the baselines.
  std::vector<Score> candidates{};  ///< Everything that was tried.
  std::vector<Eigenfunction> eigenfunctions{};
  Vector training_loss{};          ///< Of the diffeomorphism, in equal stretches of its training.
  double invertible_fraction = 1;  ///< The share of the samples at which det Dc > 0.
  Vector noise{};                  ///< Estimated standard deviation of each measured column.

  Names notes{};     ///< What was estimated or assumed.
  Names warnings{};  ///< What is wrong, and what to do about it.
};

}  // namespace keedmd
