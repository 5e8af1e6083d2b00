#include "identify/preprocess/smoother.hpp"

#include <algorithm>
#include <cmath>

#include "base/check.hpp"
#include "base/parallel.hpp"
#include "identify/preprocess/kalman.hpp"
#include "identify/tuning.hpp"
#include "linalg/algebra.hpp"

namespace keedmd::detail {
namespace {

constexpr int kLongestPiece = 4000;  // Bounds the smoother's memory.

// White sensor noise of variance R adds 2R to the variance of a one-step error, and −R to its
// covariance with the next. The error of the model itself varies slowly, so lag 2 stands for it.
NoiseModel noise_from_errors(const ModelData& model, const Runs& runs, const Vector& scale) {
  const int n = model.embedding.states();
  Matrix lags(3, n);
  double terms = 1e-9;
  for (const Run& run : thinned(runs, tuning::kRegressionSamples, 1)) {
    const int steps = run.samples() - 1;
    const Matrix errors =
        row_range(run.x, 1, steps) - row_range(next_states(model, run.x, run.u), 0, steps);
    for (int k = 0; k + 2 < steps; ++k, ++terms) {
      for (int lag = 0; lag < 3; ++lag) {
        for (int i = 0; i < n; ++i) lags(lag, i) += errors(k, i) * errors(k + lag, i);
      }
    }
  }
  NoiseModel noise{Vector(n), Vector(n)};
  for (int i = 0; i < n; ++i) {
    const double variance = lags(0, i) / terms + std::pow(1e-9 * scale[i], 2);
    noise.sensor[i] =
        std::clamp((lags(2, i) - lags(1, i)) / terms, 1e-4 * variance, 0.49 * variance);
    noise.process[i] = variance - 2 * noise.sensor[i];
  }
  return noise;
}

// The surrogate along the present estimate of a run.
LinearizedRun linearized(const ModelData& model, const Vector& scale, const Run& estimate,
                         Matrix measured) {
  const int n = count(scale);
  const Matrix next = next_states(model, estimate.x, estimate.u);
  LinearizedRun run{std::move(measured), Matrix(next.rows(), n * n), next};
  for (int j = 0; j < n; ++j) {
    Vector nudge(n);
    nudge[j] = 1e-6 * scale[j];
    const Matrix slope =
        (1 / nudge[j]) * (next_states(model, shifted(estimate.x, nudge), estimate.u) - next);
    for (int k = 0; k < next.rows(); ++k) {
      for (int i = 0; i < n; ++i) {
        run.F(k, i * n + j) = slope(k, i);
        run.c(k, i) -= slope(k, i) * estimate.x(k, j);
      }
    }
  }
  return run;
}

// A pattern search (Hooke and Jeeves, 1961) over the logarithms of the variances, which
// moves each by powers of `factor`.
void maximize_likelihood(const std::vector<LinearizedRun>& runs, double factor, NoiseModel& noise) {
  const auto total = [&] {
    return parallel_sum(count(runs), 1, 1,
                        [&](int r, Matrix& sum) { sum(0, 0) += misfit(runs[r], noise); })(0, 0);
  };
  double best = total();
  const auto search = [&](double& variance) {
    for (const double step : {1 / factor, factor}) {
      int moves = 0;
      for (; moves < 6; ++moves) {
        variance *= step;
        const double value = total();
        if (!(value < best - 0.5)) {
          variance /= step;
          break;
        }
        best = value;
      }
      if (moves > 0) return;
    }
  };
  for (double& variance : noise.process) search(variance);
  for (double& variance : noise.sensor) search(variance);
}

}  // namespace

bool looks_noisy(const Surrogate& surrogate, const Runs& runs) {
  const Vector& scale = surrogate.model.lifting.scale;
  const NoiseModel noise = noise_from_errors(surrogate.model, runs, scale);
  for (int i = 0; i < count(scale); ++i) {
    const double own = 2 * noise.sensor[i];  // Of the variance of a one-step error.
    if (own > tuning::kMostOf * (own + noise.process[i]) &&
        noise.sensor[i] > std::pow(tuning::kErrorFloor * scale[i], 2)) {
      return true;
    }
  }
  return false;
}

Vector smooth_states(Surrogate surrogate, const FeatureContext& context, int horizon, Runs& runs,
                     Progress& progress) {
  const Runs measured = runs;
  const std::vector<Span> pieces = [&] {
    std::vector<Span> spans;
    for (int r = 0; r < count(runs); ++r) {
      const std::int64_t samples = runs[r].samples();
      const std::int64_t parts = (samples + kLongestPiece - 1) / kLongestPiece;
      for (int p = 0; p < parts; ++p) {
        const auto first = static_cast<int>(p * samples / parts);
        spans.push_back({r, first, static_cast<int>((p + 1) * samples / parts) - first - 1});
      }
    }
    return spans;
  }();
  const auto linearize = [&](const Span& span, int samples) {
    return linearized(surrogate.model, context.scale, slice(runs[span.run], span.start, samples),
                      row_range(measured[span.run].x, span.start, samples));
  };

  NoiseModel noise = noise_from_errors(surrogate.model, runs, context.scale);
  progress.begin("smoothing sensor noise", tuning::kSmoothingRounds);
  for (int round = 0; round < tuning::kSmoothingRounds; ++round) {
    if (round > 0) {
      surrogate = fit_surrogate(surrogate.model, context, hold_out(deal_folds(runs, horizon), 0));
    }
    std::vector<LinearizedRun> sample;
    const int each = std::max(200, tuning::kScoredWindows / count(pieces));
    for (int p = 0; p < count(pieces);
         p += 1 + count(pieces) * each / (2 * tuning::kScoredWindows)) {
      sample.push_back(linearize(pieces[p], std::min(each, pieces[p].steps + 1)));
    }
    maximize_likelihood(sample, std::pow(tuning::kVarianceStep, std::ldexp(1.0, -round)), noise);
    parallel_for(count(pieces), [&](int p) {
      const Matrix states = smoothed(linearize(pieces[p], pieces[p].steps + 1), noise);
      if (all_finite(states.values())) set_block(runs[pieces[p].run].x, pieces[p].start, 0, states);
    });
    progress.advance(1);
  }
  for (double& variance : noise.sensor) variance = std::sqrt(variance);
  return noise.sensor;
}

}  // namespace keedmd::detail
