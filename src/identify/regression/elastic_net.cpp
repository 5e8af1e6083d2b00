#include "identify/regression/elastic_net.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "base/check.hpp"
#include "base/memory.hpp"
#include "base/parallel.hpp"
#include "base/vectorize.hpp"
#include "linalg/algebra.hpp"
#include "runtime/qp.hpp"

namespace keedmd::detail {
namespace {

// The elastic net is the dual of a QP that keeps each regressor's correlation with the residual
// within ±l1, softened by l2, and β is that QP's multipliers. So the controller's solver gives
// exact, warm-started paths, where coordinate descent would crawl on such collinear regressors.
class PenaltyPath {
 public:
  PenaltyPath(const Gram& gram, int target)
      : size_(gram.xx.rows()),
        gram_((1 / gram.samples) * gram.xx),
        correlation_((1 / gram.samples) * column_range(gram.xy, target, 1)),
        memory_([&](auto& arena) { return runtime::QpSolver<double>(size_, arena); }),
        solver_(size_, memory_.arena()) {
    solver_.reset();
  }

  // Empty if the solver fails.
  Vector solve(double l1, double l2) {
    const Vector lower(size_, -l1);
    const Vector upper(size_, l1);
    Vector softness(size_);
    for (int i = 0; i < size_; ++i) softness[i] = std::max(l2, 1e-12 * gram_(i, i));
    runtime::QpStatus status{};
    solver_.refactor();
    vectorized([&](auto) {
      status = solver_.solve(
          {size_, gram_.data(), softness.data(), correlation_.data(), lower.data(), upper.data()},
          1000 + 100 * size_);
    });
    if (status != runtime::QpStatus::solved) return {};
    Vector beta(size_);
    for (int k = 0; k < solver_.active_count(); ++k) {
      beta[solver_.active_row(k)] = solver_.multiplier(k);
    }
    return beta;
  }

 private:
  int size_;
  Matrix gram_;
  Matrix correlation_;
  Memory memory_;
  runtime::QpSolver<double> solver_;
};

double mean_squared_error(const Gram& gram, int target, const Vector& beta) {
  if (beta.empty()) return kInfinity;
  return (gram.yy[target] - 2 * dot(beta, column(gram.xy, target)) +
          dot(beta, times(gram.xx, beta))) /
         gram.samples;
}

double alpha_at(const Gram& total, int target, const ElasticNetGrid& grid, int ratio, int step) {
  const double largest = max_abs(column_range(total.xy, target, 1)) / total.samples;
  return largest / grid.ratios[ratio] * std::pow(grid.span, step / (grid.alphas - 1.0));
}

}  // namespace

Gram total_of(const std::vector<Gram>& folds) {
  Gram total = folds.front();
  for (int f = 1; f < count(folds); ++f) {
    total.xx += folds[f].xx;
    total.xy += folds[f].xy;
    for (int i = 0; i < count(total.yy); ++i) total.yy[i] += folds[f].yy[i];
    total.samples += folds[f].samples;
  }
  return total;
}

Vector elastic_net(const Gram& gram, int target, double l1, double l2) {
  Vector beta = PenaltyPath(gram, target).solve(l1, l2);
  if (count(beta) != gram.xx.rows()) throw std::runtime_error("the elastic net did not converge");
  return beta;
}

Matrix cross_validate_elastic_net(const std::vector<Gram>& folds, const ElasticNetGrid& grid) {
  const Gram total = total_of(folds);
  std::vector<Gram> training;
  for (int f = 0; f < count(folds); ++f) {
    std::vector<Gram> others = folds;
    if (folds.size() > 1) others.erase(others.begin() + f);
    training.push_back(total_of(others));
  }
  const int targets = total.xy.cols();
  const int ratios = count(grid.ratios);
  Matrix coefficients(targets, total.xx.rows());
  parallel_for(targets, [&](int target) {
    const Matrix errors =
        parallel_sum(count(folds) * ratios, ratios, grid.alphas, [&](int job, Matrix& sum) {
          const int fold = job / ratios;
          const int r = job % ratios;
          PenaltyPath path(training[fold], target);
          for (int step = 0; step < grid.alphas; ++step) {
            const double alpha = alpha_at(total, target, grid, r, step);
            const Vector beta = path.solve(alpha * grid.ratios[r], alpha * (1 - grid.ratios[r]));
            sum(r, step) += mean_squared_error(folds[fold], target, beta);
          }
        });
    const auto best = static_cast<int>(
        std::min_element(errors.data(), errors.data() + errors.size()) - errors.data());
    const double ratio = grid.ratios[best / grid.alphas];
    const double alpha = alpha_at(total, target, grid, best / grid.alphas, best % grid.alphas);
    set_block(coefficients, target, 0,
              as_row(elastic_net(total, target, alpha * ratio, alpha * (1 - ratio))));
  });
  return coefficients;
}

}  // namespace keedmd::detail
