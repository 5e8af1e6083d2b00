#include "model/rollout.hpp"

#include <algorithm>
#include <cmath>

#include "base/cancellation.hpp"
#include "base/check.hpp"
#include "base/parallel.hpp"
#include "linalg/algebra.hpp"
#include "model/stepper.hpp"

namespace keedmd::detail {

Matrix regressors(const runtime::Dynamics<double>& dynamics, const Matrix& z, const Matrix& u) {
  const int n = dynamics.lifted;
  Matrix result(z.rows(), dynamics.columns());
  for (int k = 0; k < z.rows(); ++k) {
    const double* state = z.row(k).data();
    const double* input = u.row(k).data();
    double* to = std::copy_n(input, dynamics.inputs, std::copy_n(state, n, result.row(k).data()));
    for (int j = 0; j < dynamics.multipliers; ++j) {
      runtime::add_scaled(dynamics.multiplier(j, state, input), state, n, to + j * n);
    }
  }
  return result;
}

Matrix gather(const Runs& runs, std::span<const Span> windows, Matrix Run::*field, int step,
              int cols) {
  Matrix result(count(windows), cols);
  for (int w = 0; w < result.rows(); ++w) {
    const Matrix& from = runs[windows[w].run].*field;
    std::copy_n(from.row(windows[w].start + step).data(), cols, result.row(w).data());
  }
  return result;
}

Matrix lift_starts(const Lifting& lifting, const Runs& runs, std::span<const Span> windows) {
  return lift_rows(lifting, gather(runs, windows, &Run::x, 0, lifting.extended));
}

std::vector<std::span<const Span>> batches(const std::vector<Span>& windows) {
  constexpr int kWindows = 96;
  std::vector<std::span<const Span>> result;
  for (int first = 0; first < count(windows); first += kWindows) {
    result.emplace_back(&windows[first], std::min(kWindows, count(windows) - first));
  }
  return result;
}

Matrix next_states(const ModelData& model, const Matrix& s, const Matrix& u) {
  Matrix next = s;
  if (!model.nonlinear.empty()) {
    Stepper stepper(model);
    for (int k = 0; k < s.rows(); ++k) stepper.advance(next.row(k), u.row(k));
    return next;
  }
  constexpr int kRows = 192;  // Their regressors fit the cache.
  const Matrix step = transpose(row_range(model.transition, 0, s.cols()));
  for (int first = 0; first < s.rows(); first += kRows) {
    const int rows = std::min(kRows, s.rows() - first);
    const Matrix z = lift_rows(model.lifting, row_range(s, first, rows));
    set_block(next, first, 0,
              regressors(model.lifted_dynamics(), z, row_range(u, first, rows)) * step);
  }
  return next;
}

Matrix squared_errors(const ModelData& model, const Runs& runs, const Runs& truth,
                      const std::vector<Span>& windows, int relift, const RolloutVisitor& visit) {
  const int horizon = windows.front().steps;
  const int measured = model.embedding.measured;
  const auto dynamics = model.lifted_dynamics();
  const Matrix step = transpose(model.transition);
  const auto groups = batches(windows);
  return parallel_sum(count(groups), horizon, measured, [&](int g, Matrix& sum) {
    const bool lifted = model.nonlinear.empty() && relift != 1;
    Matrix z = lifted ? lift_starts(model.lifting, runs, groups[g])
                      : gather(runs, groups[g], &Run::x, 0, model.embedding.size());
    for (int k = 0; k < horizon; ++k) {
      if (k % 64 == 63) checkpoint();
      const Matrix u = gather(runs, groups[g], &Run::u, k, dynamics.inputs);
      z = lifted ? regressors(dynamics, z, u) * step : next_states(model, z, u);
      const Matrix logged = gather(truth, groups[g], &Run::x, k + 1, measured);
      for (int w = 0; w < z.rows(); ++w) {
        for (int i = 0; i < measured; ++i) sum(k, i) += std::pow(z(w, i) - logged(w, i), 2);
      }
      if (visit) visit(static_cast<int>(groups[g].data() - windows.data()), k + 1, z);
      if (lifted && relift > 0 && (k + 1) % relift == 0) z = lift_rows(model.lifting, z);
    }
  });
}

Vector rmse_of(const Matrix& squared_errors, double windows) {
  Vector rmse(squared_errors.cols());
  for (int i = 0; i < count(rmse); ++i) {
    for (const double sum : column(squared_errors, i)) rmse[i] += sum;
    rmse[i] =
        std::isnan(rmse[i]) ? kInfinity : std::sqrt(rmse[i] / windows / squared_errors.rows());
  }
  return rmse;
}

}  // namespace keedmd::detail
