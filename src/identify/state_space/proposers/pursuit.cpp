#include "identify/state_space/proposers/pursuit.hpp"

#include <algorithm>
#include <cmath>
#include <complex>

#include "base/cancellation.hpp"
#include "base/vectorize.hpp"
#include "linalg/decompose.hpp"
#include "linalg/gemm.hpp"
#include "model/observer.hpp"

namespace keedmd::detail {
namespace {

// The sum and the product of two poles.
struct Shape {
  double sum;
  double product;
};

// For time constants up to `longest`: a lag, two lags, and a damped oscillation. The grid is as
// coarse as the refinement that follows can mend.
std::vector<Shape> shapes_to(int longest) {
  std::vector<Shape> shapes;
  for (int lag = 1; lag <= std::max(1, longest); lag = (3 * lag + 2) / 2) {
    const double pole = std::exp(-1.0 / lag);
    const double quick = std::pow(pole, 3);
    shapes.insert(
        shapes.end(),
        {{pole, 0}, {pole + quick, pole * quick}, {2 * pole * std::cos(2.0 / lag), pole * pole}});
  }
  return shapes;
}

// The segments lie end to end, each after room for the longest delay.
class Pursuer {
 public:
  Pursuer(const Records& records, const PursuitOptions& options)
      : records_(records), options_(options), chosen_(records.inputs()) {
    int longest = 0;
    Vector ages;
    for (const Span& span : records.segments) longest = std::max(longest, span.steps);
    shapes_ = shapes_to(longest / 4);
    delays_ = std::min(options.longest_delay, longest / 5) + 2;
    for (const Span& span : records.segments) {
      const Run& run = records.runs[span.run];
      Vector y(delays_, run.x(span.start, 0));
      for (int k = 0; k <= span.steps; ++k) y.push_back(run.x(span.start + k, 0));
      extend(target_, whitened(y, false));
      for (int k = -delays_; k <= span.steps; ++k) {
        mask_.push_back(k > std::min(span.steps / 10, kObserverWarmUp) ? 1 : 0);
        ages.push_back(k);
      }
    }
    // What came before a run is not known, and fades from it.
    fixed_ = as_row(mask_);
    for (int lag = longest / 4; lag > kObserverWarmUp / 4; lag /= 3) {
      Vector fading = mask_;
      for (int k = 0; k < count(fading); ++k)
        fading[k] *= std::exp(-std::clamp(ages[k] / lag, 0.0, 30.0));
      fixed_ = stacked({fixed_, as_row(fading)});
    }
    for (int k = 0; k < count(mask_); ++k) target_[k] *= mask_[k];
    for (int j = 0; j < records.inputs(); ++j) add_responses(j);
  }

  Pursuit run() {
    const int inputs = records_.inputs();
    for (int turn = 0; turn < (inputs > 1 ? 2 * inputs : inputs); ++turn) choose(turn % inputs);
    const Matrix columns = regressors(-1);
    const Matrix fitted = solve_ridge(times_transposed(columns, columns),
                                      times_transposed(columns, as_row(target_)), 0);
    const Matrix left = as_row(target_) - transposed_times(fitted, columns);
    Pursuit result{{}, std::sqrt(dot(left.values(), left.values()) / (1 + dot(mask_, mask_)))};
    for (int j = 0, row = fixed_.rows(); j < inputs; ++j) {
      if (chosen_[j].shape < 0) continue;
      const auto [sum, product] = shapes_[chosen_[j].shape];
      const double first = fitted(row++, 0);
      result.paths.push_back({j,
                              least_delay(j) + chosen_[j].delay,
                              {sum - 2, sum - 1 - product},
                              {first, first + fitted(row++, 0)}});
    }
    return result;
  }

 private:
  struct Choice {
    int shape = -1;
    int delay = 0;
  };

  [[nodiscard]] int least_delay(int j) const {
    return options_.dead_time.empty() ? 0 : options_.dead_time[j];
  }

  [[nodiscard]] Vector whitened(const Vector& signal, bool summed) const {
    Vector result(signal.size());
    for (int k = 1; k < count(signal); ++k)
      result[k] = options_.memory * result[k - 1] + signal[k] - signal[summed ? 0 : k - 1];
    return result;
  }

  // Each shape's response to the whitened input, and the sums of its squares and of the products of
  // its neighbours at each delay.
  void add_responses(int j) {
    const FlushSubnormals flush_subnormals;
    Matrix& responses = responses_.emplace_back(count(shapes_), count(mask_));
    int first = 0;
    for (const Span& span : records_.segments) {
      Vector u;
      for (int k = span.start - delays_; k <= span.start + span.steps; ++k)
        u.push_back(records_.runs[span.run].u(std::max(0, k - least_delay(j)), j));
      u = whitened(u, options_.integrates);
      for (int s = 0; s < count(shapes_); ++s) {
        double* x = &responses(s, first);
        for (int k = 2; k < count(u); ++k)
          x[k] = shapes_[s].sum * x[k - 1] - shapes_[s].product * x[k - 2] + u[k - 1];
      }
      first += count(u);
    }
    Matrix squares(responses.rows(), delays_);
    Matrix neighbours(responses.rows(), delays_);
    for (int s = 0; s < responses.rows(); ++s) {
      const Values x = responses.row(s);
      Vector square(x.size() + 1);
      Vector neighbour(x.size() + 1);
      for (int k = 1; k < count(x); ++k) {
        square[k + 1] = square[k] + x[k] * x[k];
        neighbour[k + 1] = neighbour[k] + x[k] * x[k - 1];
      }
      for (int k = 1; k <= count(x); ++k) {
        const double edge = mask_[k - 1] - (k < count(x) ? mask_[k] : 0);
        for (int d = 0; d < delays_ && edge != 0; ++d) {
          squares(s, d) += edge * square[k - d];
          neighbours(s, d) += edge * neighbour[k - d];
        }
      }
    }
    squares_.push_back(std::move(squares));
    neighbours_.push_back(std::move(neighbours));
  }

  // The fixed rows, and two for each path but that of input `without`.
  [[nodiscard]] Matrix regressors(int without) const {
    std::vector<Matrix> rows{fixed_};
    for (int j = 0; j < count(chosen_); ++j) {
      if (j == without || chosen_[j].shape < 0) continue;
      for (const int delay : {chosen_[j].delay, chosen_[j].delay + 1}) {
        Matrix& row = rows.emplace_back(1, count(mask_));
        for (int k = delay; k < row.cols(); ++k)
          row(0, k) = mask_[k] * responses_[j](chosen_[j].shape, k - delay);
      }
    }
    return stacked(rows);
  }

  // shapes × delays: the inner products of a signal with input j's responses.
  [[nodiscard]] Matrix correlate(int j, Values signal) const {
    const Vector padded = joined(signal, Vector(delays_));
    Matrix result(count(shapes_), delays_);
    gemm<double>(result.rows(), delays_, count(signal), {responses_[j].data(), count(signal)},
                 {padded.data(), 1}, result.data(), delays_);
    return result;
  }

  void choose(int j) {
    checkpoint();
    const Matrix others = regressors(j);
    const Matrix basis = whitener(times_transposed(others, others), 1e-10) * others;
    const Matrix left = as_row(target_) - times_transposed(as_row(target_), basis) * basis;
    const Matrix pull = correlate(j, left.values());
    Matrix squares = squares_[j];
    Matrix neighbours = neighbours_[j];
    for (int b = 0; b < basis.rows(); ++b) {
      const Matrix shared = correlate(j, basis.row(b));
      for (int s = 0; s < shared.rows(); ++s) {
        for (int d = 0; d < delays_; ++d) {
          squares(s, d) -= shared(s, d) * shared(s, d);
          if (d + 1 < delays_) neighbours(s, d) -= shared(s, d) * shared(s, d + 1);
        }
      }
    }
    const double error = dot(left.values(), left.values());
    const double samples = dot(mask_, mask_);
    double best = 0;
    chosen_[j] = {};
    for (int s = 0; s < pull.rows(); ++s) {
      for (int d = 0; d + 1 < delays_; ++d) {
        const double a = squares(s, d);
        const double link = neighbours(s, d) / a;
        const double novelty = squares(s, d + 1) - link * neighbours(s, d);
        if (!(a > 1e-8 * squares_[j](s, 0) && novelty > 1e-8 * a)) continue;
        const double gain = (pull(s, d) * pull(s, d) / a +
                             std::pow(pull(s, d + 1) - link * pull(s, d), 2) / novelty) /
                            error;
        const double merit = -samples / 2 * std::log(std::max(1e-12, 1 - gain)) - 2 * std::log1p(d);
        if (merit > best) std::tie(best, chosen_[j]) = std::pair(merit, Choice{s, d});
      }
    }
  }

  const Records& records_;
  const PursuitOptions& options_;
  std::vector<Shape> shapes_;
  int delays_ = 0;
  Vector target_;
  Vector mask_;
  Matrix fixed_;                   // Regressors that are always there.
  std::vector<Matrix> responses_;  // This and the next two are for each input.
  std::vector<Matrix> squares_;
  std::vector<Matrix> neighbours_;
  std::vector<Choice> chosen_;
};

}  // namespace

Pursuit pursue_paths(const Records& records, const PursuitOptions& options) {
  return Pursuer(records, options).run();
}

}  // namespace keedmd::detail
