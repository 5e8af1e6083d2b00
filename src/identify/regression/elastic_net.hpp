// The elastic net (Zou and Hastie, 2005), solved exactly from Gram matrices.
#pragma once

#include <vector>

#include "keedmd/matrix.hpp"

namespace keedmd::detail {

/// Sums over samples of regressors X and targets Y.
struct Gram {
  Matrix xx;
  Matrix xy;
  Vector yy;  ///< The diagonal of YᵀY.
  double samples = 0;
};

Gram total_of(const std::vector<Gram>& folds);

/// The β that minimises  |y − X β|² / (2 samples) + l1 |β|₁ + l2 |β|² / 2  for one target.
Vector elastic_net(const Gram& gram, int target, double l1, double l2);

/// l1 = α · ratio and l2 = α · (1 − ratio). For each ratio, α falls geometrically from the least
/// value that gives β = 0 to `span` times that.
struct ElasticNetGrid {
  Vector ratios{0.1, 0.5, 0.9, 0.99};
  int alphas = 25;
  double span = 1e-6;
};

/// Chooses each target's penalty by the mean error on held-out folds, then fits on all of them.
/// The penalty depends on the regressors' scales, so standardise those first.
/// Returns targets × regressors.
Matrix cross_validate_elastic_net(const std::vector<Gram>& folds, const ElasticNetGrid& grid = {});

}  // namespace keedmd::detail
