#include "identify/state_space/lags.hpp"

#include <algorithm>
#include <cmath>

#include "base/check.hpp"
#include "identify/state_space/tuning.hpp"
#include "linalg/algebra.hpp"
#include "linalg/decompose.hpp"

namespace keedmd::detail {

std::vector<Lag> lag_range(Matrix Run::*signal, int columns, int first, int end) {
  std::vector<Lag> lags;
  for (int lag = first; lag < end; ++lag) {
    for (int column = 0; column < columns; ++column) lags.push_back({signal, column, lag});
  }
  return lags;
}

int arx_depth(const Runs& runs) {
  const int signals = runs.front().x.cols() + runs.front().u.cols();
  const auto values = static_cast<int>(std::min<std::int64_t>(
      tuning::kMostLaggedValues / 4, total_samples(runs) / tuning::kSamplesPerLaggedValue));
  return std::clamp(std::min(values / signals, longest_run(runs) / 8), 1, 2 * tuning::kLagWindow);
}

double chance_gain(int samples) { return std::log(samples) / samples; }

Matrix lag_rows(const Runs& runs, const std::vector<Span>& samples, const std::vector<Lag>& lags) {
  Matrix rows(count(samples), count(lags));
  for (int k = 0; k < rows.rows(); ++k) {
    const Run& run = runs[samples[k].run];
    for (int j = 0; j < rows.cols(); ++j) {
      rows(k, j) = (run.*lags[j].signal)(
          std::clamp(samples[k].start - lags[j].lag, 0, run.samples() - 1), lags[j].column);
    }
  }
  return rows;
}

std::vector<Span> samples_with_past(const Runs& runs, int past, int most) {
  std::vector<Span> samples = some_windows(runs, past, most);
  for (Span& sample : samples) sample = {sample.run, sample.start + past, 0};
  return samples;
}

Matrix partial_covariance(const Matrix& rows, int given) {
  Matrix gram(rows.cols(), rows.cols());
  add_gram(centred(rows), gram);
  const int rest = rows.cols() - given;
  const Matrix explained =
      whitener(block(gram, 0, 0, given, given), 0) * block(gram, 0, given, given, rest);
  return (1.0 / rows.rows()) *
         (block(gram, given, given, rest, rest) - transposed_times(explained, explained));
}

}  // namespace keedmd::detail
