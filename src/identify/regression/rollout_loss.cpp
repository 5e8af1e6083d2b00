#include "identify/regression/rollout_loss.hpp"

#include <algorithm>
#include <cmath>

#include "base/check.hpp"
#include "base/parallel.hpp"
#include "base/vectorize.hpp"
#include "linalg/algebra.hpp"
#include "linalg/decompose.hpp"
#include "linalg/gemm.hpp"
#include "model/rollout.hpp"

namespace keedmd::detail {
namespace {

constexpr int kWidth = 32;  // Windows in a batch.

// A row for each window.
Matrix window_rows(const ModelData& model, const Runs& runs, std::span<const Span> windows) {
  const int n = model.embedding.states();
  const int m = model.embedding.inputs;
  const int horizon = windows.front().steps;
  const int lifted = model.lifting.size();
  Matrix rows(count(windows), lifted + horizon * (m + n));
  set_block(rows, 0, 0, lift_starts(model.lifting, runs, windows));
  for (int w = 0; w < count(windows); ++w) {
    const Run& run = runs[windows[w].run];
    double* to = std::copy_n(run.u.row(windows[w].start).data(), horizon * m, &rows(w, lifted));
    for (int k = 1; k <= horizon; ++k)
      to = std::copy_n(run.x.row(windows[w].start + k).data(), n, to);
  }
  return rows;
}

// to += a ∘ b, along one row.
void add_products(const double* __restrict a, const double* __restrict b, double* __restrict to) {
  for (int w = 0; w < kWidth; ++w) to[w] += a[w] * b[w];
}

// The rollout of one batch.
class BatchRollout {
 public:
  BatchRollout(const runtime::Dynamics<double>& dynamics, int horizon, const Matrix& transition,
               const Matrix& batch)
      : d_(dynamics),
        horizon_(horizon),
        transition_(transition),
        batch_(batch),
        states_((horizon + 1) * d_.lifted, kWidth),
        regressors_(d_.columns(), kWidth) {
    std::copy_n(batch.data(), d_.lifted * kWidth, states_.data());
    for (int k = 0; k < horizon; ++k) {
      gemm<double>(d_.lifted, kWidth, d_.columns(), {transition.data(), d_.columns()},
                   {regressors(k).data(), kWidth}, &states_((k + 1) * d_.lifted, 0), kWidth);
    }
  }

  // Made again when needed, because all of them would not fit the cache.
  const Matrix& regressors(int k) {
    const int n = d_.lifted;
    std::copy_n(states_.row(k * n).data(), n * kWidth, regressors_.data());
    std::copy_n(batch_.row(n + k * d_.inputs).data(), d_.inputs * kWidth,
                regressors_.data() + n * kWidth);
    vectorized<64>([&](auto) {
      for (int j = 0; j < d_.multipliers; ++j) {
        const double* __restrict factor = &regressors_(multiplier_row(j), 0);
        for (int i = 0; i < n; ++i) {
          const double* __restrict z = &states_(k * n + i, 0);
          double* __restrict to = &regressors_(product_row(j, i), 0);
          for (int w = 0; w < kWidth; ++w) to[w] = factor[w] * z[w];
        }
      }
    });
    return regressors_;
  }

  // Returns the sum of squares, and adds its gradient to the first `rows` rows of `sum`.
  double differentiate(const Vector& weights, int rows, Matrix& sum) {
    const int columns = d_.columns();
    Matrix adjoint(columns, kWidth);  // Of the regressors, whose head is z.
    Matrix earlier = adjoint;
    double loss = 0;
    for (int k = horizon_ - 1; k >= 0; --k) {
      loss += add_errors(k, weights, adjoint);
      // As a transpose, the large factor is read where it lies, and only the small one is repacked.
      gemm<double>(columns, rows, kWidth, {regressors(k).data(), kWidth},
                   {adjoint.data(), 1, kWidth}, sum.data(), rows, Into::add);
      if (k == 0) break;
      gemm<double>(columns, kWidth, d_.lifted, {transition_.data(), 1, columns},
                   {adjoint.data(), kWidth}, earlier.data(), kWidth);
      std::swap(adjoint, earlier);
      vectorized<64>([&](auto) { pull_back_products(adjoint); });
    }
    return loss;
  }

 private:
  [[nodiscard]] int multiplier_row(int j) const {
    return j < d_.inputs ? d_.lifted + j : d_.past_inputs_at + j - d_.inputs;
  }
  [[nodiscard]] int product_row(int j, int i) const { return (j + 1) * d_.lifted + d_.inputs + i; }

  double add_errors(int k, const Vector& weights, Matrix& adjoint) const {
    const int logged = d_.lifted + horizon_ * d_.inputs + k * count(weights);
    double loss = 0;
    for (int i = 0; i < count(weights); ++i) {
      for (int w = 0; w < kWidth; ++w) {
        const double error =
            weights[i] * (states_((k + 1) * d_.lifted + i, w) - batch_(logged + i, w));
        loss += error * error;
        adjoint(i, w) += 2 * weights[i] * error;
      }
    }
    return loss;
  }

  void pull_back_products(Matrix& adjoint) {
    for (int j = 0; j < d_.multipliers; ++j) {
      for (int i = 0; i < d_.lifted; ++i) {
        const double* pull = &adjoint(product_row(j, i), 0);
        add_products(pull, &regressors_(multiplier_row(j), 0), &adjoint(i, 0));
        if (j >= d_.inputs) add_products(pull, &regressors_(i, 0), &adjoint(multiplier_row(j), 0));
      }
    }
  }

  const runtime::Dynamics<double>& d_;
  int horizon_;
  const Matrix& transition_;
  const Matrix& batch_;
  Matrix states_;
  Matrix regressors_;
};

}  // namespace

RolloutLoss::RolloutLoss(const ModelData& model, const Runs& runs, const std::vector<Span>& windows,
                         Vector weights)
    : dynamics_(model.lifted_dynamics()),
      horizon_(windows.front().steps),
      weights_(std::move(weights)),
      share_(1.0 / horizon_ / count(windows)) {
  const bool compress = model.kind() == Dynamics::linear &&
                        count(windows) > dynamics_.lifted + horizon_ * dynamics_.inputs;
  const Matrix rows =
      compress ? compressed(model, runs, windows) : window_rows(model, runs, windows);
  // Windows of zeros fill the last batch. They stay at zero, and cost nothing.
  for (int first = 0; first < rows.rows(); first += kWidth) {
    set_block(batches_.emplace_back(rows.cols(), kWidth), 0, 0,
              transpose(row_range(rows, first, std::min(kWidth, rows.rows() - first))));
  }
}

Matrix RolloutLoss::compressed(const ModelData& model, const Runs& runs,
                               const std::vector<Span>& windows) {
  const int causes = dynamics_.lifted + horizon_ * dynamics_.inputs;
  const int size = causes + horizon_ * count(weights_);
  const auto groups = batches(windows);
  // [z, u]ᵀ [z, u, x], and below that the squares of x.
  const Matrix sums = parallel_sum(count(groups), causes + 1, size, [&](int g, Matrix& sum) {
    const Matrix all = window_rows(model, runs, groups[g]);
    gemm<double>(causes, size, all.rows(), {all.data(), 1, size}, {all.data(), size}, sum.data(),
                 size, Into::add);
    for (int w = 0; w < all.rows(); ++w) {
      for (int j = causes; j < size; ++j) sum(causes, j) += all(w, j) * all(w, j);
    }
  });
  Matrix rows = whitener(block(sums, 0, 0, causes, causes), 0) * row_range(sums, 0, causes);
  for (int j = causes; j < size; ++j) {
    const Vector kept = column(rows, j);
    const double weight = weights_[(j - causes) % count(weights_)];
    floor_ += share_ * weight * weight * std::max(0.0, sums(causes, j) - dot(kept, kept));
  }
  return rows;
}

double RolloutLoss::evaluate(const Matrix& transition, int rows, Matrix& gradient) const {
  const int columns = transition.cols();
  // The gradient's transpose, and below it the loss.
  const Matrix sums = parallel_sum(count(batches_), columns + 1, rows, [&](int b, Matrix& sum) {
    sum(columns, 0) += BatchRollout(dynamics_, horizon_, transition, batches_[b])
                           .differentiate(weights_, rows, sum);
  });
  gradient = Matrix(transition.rows(), columns);
  set_block(gradient, 0, 0, share_ * transpose(row_range(sums, 0, columns)));
  return floor_ + share_ * sums(columns, 0);
}

Matrix RolloutLoss::regressor_moments(const Matrix& transition) const {
  const int columns = transition.cols();
  return share_ * parallel_sum(count(batches_), columns, columns, [&](int b, Matrix& sum) {
           BatchRollout path(dynamics_, horizon_, transition, batches_[b]);
           for (int k = 0; k < horizon_; ++k) add_gram(transpose(path.regressors(k)), sum);
         });
}

}  // namespace keedmd::detail
