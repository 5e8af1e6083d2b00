// One-step regressions for a model's transition matrix. They read the data once, into moments, and
// never hold the lifted samples.
#pragma once

#include <vector>

#include "keedmd/fit.hpp"
#include "model/model_data.hpp"

namespace keedmd::detail {

/// The sum over steps of gᵀg, where g = [the transition's regressors, z⁺ − z].
struct Moments {
  Matrix sums;
  double steps = 0;
};

Moments moments_of(const ModelData& model, const Runs& runs);

/// The root mean square of each regressor; 1 where that is zero.
Vector regressor_scales(const ModelData& model, const std::vector<Moments>& folds);

struct Regularization {
  Regression method = Regression::least_squares;
  double ridge = 0;  ///< For least squares, on everything but the extended state and the input.
};

/// Where the eigenfunctions lie in z, and their Λ.
struct EigenRows {
  std::vector<int> rows;
  Matrix generator;
};

/// DMDc and EDMD: every row is free, in discrete time.
Matrix regress_freely(const ModelData& model, const std::vector<Moments>& folds,
                      const Regularization& regularization);

/// KEEDMD's regressions for the positions, the velocities and the eigenfunctions, in continuous
/// time and then discretised exactly. Each pairs (z⁺ − z) / dt with the midpoint state and the held
/// input. The model must be linear.
Matrix regress_structured(const ModelData& model, const EigenRows& eigen,
                          const std::vector<Moments>& folds, const Regularization& regularization);

}  // namespace keedmd::detail
