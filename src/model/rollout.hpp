// Running a model over many windows at once. Rows are windows; runs are embedded.
#pragma once

#include <functional>
#include <span>

#include "model/model_data.hpp"

namespace keedmd::detail {

/// The rows [z, u, w_1 z, … ] that the transition matrix multiplies.
Matrix regressors(const runtime::Dynamics<double>& dynamics, const Matrix& z, const Matrix& u);

/// The first `cols` columns of a field, `step` samples into each window.
Matrix gather(const Runs& runs, std::span<const Span> windows, Matrix Run::*field, int step,
              int cols);

/// The lifted state at the start of each window.
Matrix lift_starts(const Lifting& lifting, const Runs& runs, std::span<const Span> windows);

/// Windows in groups that fit the cache.
std::vector<std::span<const Span>> batches(const std::vector<Span>& windows);

/// The next extended state for each row of s and u. A lifted model is lifted afresh.
Matrix next_states(const ModelData& model, const Matrix& s, const Matrix& u);

/// Told the index of a batch's first window, the step (from 1) and the states predicted for it,
/// which start with the extended state. Batches are visited from several threads.
using RolloutVisitor = std::function<void(int first, int step, const Matrix& z)>;

/// The squared errors against `truth`, horizon × measured, summed over the windows. Rollouts start
/// from `runs`, which `truth` matches row for row, and are lifted again every `relift` steps.
Matrix squared_errors(const ModelData& model, const Runs& runs, const Runs& truth,
                      const std::vector<Span>& windows, int relift = 0,
                      const RolloutVisitor& visit = {});

/// The root mean square of each column over all steps, from those sums. NaN counts as infinite.
Vector rmse_of(const Matrix& squared_errors, double windows);

}  // namespace keedmd::detail
