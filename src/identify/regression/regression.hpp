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

/// With the changes of only the first `rows` entries of z, if that is not negative. Only those rows
/// can then be regressed.
Moments moments_of(const ModelData& model, const Runs& runs, int rows = -1);

/// The root mean square of each regressor; 1 where that is zero.
Vector regressor_scales(const ModelData& model, const std::vector<Moments>& folds);

/// Whether a ridge applies to this regressor: to all but the extended state, the inputs and the
/// constant. So it draws a model towards an affine one.
bool is_regularized(const ModelData& model, int column);

struct Regularization {
  Regression method = Regression::least_squares;
  /// For least squares, on the columns for which `is_regularized`. For the elastic net, the least
  /// penalty that it may choose, as a share of the one that leaves no coefficient.
  double ridge = 0;
};

/// Where the eigenfunctions lie in z, and their Λ.
struct EigenRows {
  std::vector<int> rows;
  Matrix generator;
};

/// DMDc (Proctor, Brunton and Kutz, 2016) and EDMD with inputs (Korda and Mezić, 2018): every row
/// is free, in discrete time.
Matrix regress_freely(const ModelData& model, const std::vector<Moments>& folds,
                      const Regularization& regularization);

/// KEEDMD (Folkestad et al., 2020, section V): the regressions for the positions, the velocities
/// and the eigenfunctions, in continuous time and then discretised exactly. Each pairs (z⁺ − z) /
/// dt with the midpoint state and the held input. The model must be linear.
Matrix regress_structured(const ModelData& model, const EigenRows& eigen,
                          const std::vector<Moments>& folds, const Regularization& regularization);

}  // namespace keedmd::detail
