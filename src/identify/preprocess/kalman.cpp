#include "identify/preprocess/kalman.hpp"

#include <algorithm>
#include <cmath>

#include "base/vectorize.hpp"
#include "linalg/algebra.hpp"
#include "runtime/dense.hpp"

namespace keedmd::detail {
namespace {

// What the backward pass needs of each sample. Measurements are taken in one at a time, so nothing
// is ever inverted.
struct Record {
  Matrix prior;
  Matrix covariance;
  Matrix gains;        // For each sample, one row of n for each measurement.
  Matrix innovations;  // Divided by their variances.
};

class Filter {
 public:
  Filter(const LinearizedRun& run, const NoiseModel& noise)
      : run_(run),
        noise_(noise),
        n_(run.y.cols()),
        x_(run.y.row(0).begin(), run.y.row(0).end()),
        P_(1e4 * Matrix::diagonal(noise.sensor)),
        gain_(n_),
        work_(n_, n_) {}

  double pass(Record* record) {
    double total = 0;
    for (int k = 0; k < run_.y.rows(); ++k) {
      if (record != nullptr) {
        std::copy(x_.begin(), x_.end(), record->prior.row(k).begin());
        std::copy_n(P_.data(), P_.size(), record->covariance.row(k).begin());
      }
      for (int i = 0; i < n_; ++i) total += measure(k, i, record);
      if (k + 1 < run_.y.rows()) predict(k);
    }
    return total;
  }

 private:
  double measure(int k, int i, Record* record) {
    const double variance = P_(i, i) + noise_.sensor[i];
    const double innovation = run_.y(k, i) - x_[i];
    for (int j = 0; j < n_; ++j) gain_[j] = P_(i, j) / variance;
    for (int j = 0; j < n_; ++j) {
      x_[j] += gain_[j] * innovation;
      runtime::add_scaled(-variance * gain_[j], gain_.data(), n_, P_.row(j).data());
    }
    if (record != nullptr) {
      std::copy(gain_.begin(), gain_.end(), &record->gains(k, i * n_));
      record->innovations(k, i) = innovation / variance;
    }
    return std::log(variance) + innovation * innovation / variance;
  }

  void predict(int k) {
    const double* F = run_.F.row(k).data();
    for (int i = 0; i < n_; ++i) gain_[i] = run_.c(k, i) + runtime::dot(F + i * n_, x_.data(), n_);
    x_.swap(gain_);
    runtime::fill(work_.data(), n_ * n_, 0.0);
    runtime::add_product(F, n_, n_, P_.data(), n_, n_, work_.data());
    for (int i = 0; i < n_; ++i) {
      for (int j = 0; j <= i; ++j) P_(i, j) = P_(j, i) = runtime::dot(&work_(i, 0), F + j * n_, n_);
      P_(i, i) += noise_.process[i];
    }
  }

  const LinearizedRun& run_;
  const NoiseModel& noise_;
  int n_;
  Vector x_;
  Matrix P_;
  Vector gain_;
  Matrix work_;
};

}  // namespace

double misfit(const LinearizedRun& run, const NoiseModel& noise) {
  Filter filter(run, noise);
  double total = 0;
  vectorized([&](auto) { total = filter.pass(nullptr); });
  return total;
}

// The adjoint form of the smoother: x̂ = prior + P r, with r carried backwards.
Matrix smoothed(const LinearizedRun& run, const NoiseModel& noise) {
  const int samples = run.y.rows();
  const int n = run.y.cols();
  Record record{Matrix(samples, n), Matrix(samples, n * n), Matrix(samples, n * n),
                Matrix(samples, n)};
  Filter(run, noise).pass(&record);
  Vector r(n);
  for (int k = samples - 1; k >= 0; --k) {
    for (int i = n - 1; i >= 0; --i) {
      r[i] += record.innovations(k, i) - runtime::dot(&record.gains(k, i * n), r.data(), n);
    }
    runtime::add_rows(r.data(), n, record.covariance.row(k).data(), n, n,
                      record.prior.row(k).data());
    if (k == 0) break;
    Vector earlier(n);
    runtime::add_rows(r.data(), n, run.F.row(k - 1).data(), n, n, earlier.data());
    r = std::move(earlier);
  }
  return std::move(record.prior);
}

}  // namespace keedmd::detail
