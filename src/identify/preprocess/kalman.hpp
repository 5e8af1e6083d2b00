// Kalman filtering and smoothing of a state that is measured in full.
#pragma once

#include "keedmd/matrix.hpp"

namespace keedmd::detail {

/// x_{k+1} = F_k x_k + c_k + process noise, and y_k = x_k + sensor noise.
struct LinearizedRun {
  Matrix y;
  Matrix F;  ///< Row k holds F_k, row by row.
  Matrix c;
};

/// Variances, for each state.
struct NoiseModel {
  Vector sensor;
  Vector process;
};

/// Twice the negative log-likelihood of y, up to a constant.
double misfit(const LinearizedRun& run, const NoiseModel& noise);

/// The most likely states, given all of y.
Matrix smoothed(const LinearizedRun& run, const NoiseModel& noise);

}  // namespace keedmd::detail
