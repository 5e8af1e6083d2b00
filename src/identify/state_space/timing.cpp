#include "identify/state_space/timing.hpp"

#include <algorithm>
#include <cmath>

#include "base/check.hpp"
#include "base/parallel.hpp"
#include "identify/state_space/feedback.hpp"
#include "identify/state_space/lags.hpp"
#include "identify/state_space/tuning.hpp"
#include "linalg/algebra.hpp"
#include "linalg/decompose.hpp"
#include "model/stepper.hpp"

namespace keedmd::detail {
namespace {

constexpr int kWindow = tuning::kLagWindow;

// Regressions of some targets on stretches of candidate columns, from their covariance.
class Stretches {
 public:
  // The targets are the last columns.
  Stretches(Matrix covariance, int targets)
      : covariance_(std::move(covariance)),
        candidates_(covariance_.rows() - targets),
        targets_(targets) {}

  // The sum over the targets of the logarithm of the variance that is left.
  [[nodiscard]] double log_error(int first, int size) const {
    constexpr double kRounding = 1e-9;  // Normal equations resolve no smaller share.
    const Matrix explained = whitener(block(covariance_, first, first, size, size), kRounding) *
                             block(covariance_, first, candidates_, size, targets_);
    double sum = 0;
    for (int i = 0; i < targets_; ++i) {
      const double variance = std::abs(covariance_(candidates_ + i, candidates_ + i)) + 1e-300;
      const Vector part = column(explained, i);
      sum += std::log(std::max(variance - dot(part, part), kRounding * variance));
    }
    return sum;
  }

 private:
  Matrix covariance_;
  int candidates_;
  int targets_;
};

// The next outputs against input j at the delays from `first` to before `end`, given the outputs'
// past and the other inputs about their own dead times.
Stretches delay_regressions(const Runs& runs, const std::vector<Span>& samples, int j, int first,
                            int end, const std::vector<int>& dead_time) {
  const int outputs = runs.front().x.cols();
  std::vector<Lag> lags = lag_range(&Run::x, outputs, 1, 1 + arx_depth(runs));
  for (int other = 0; other < count(dead_time); ++other) {
    for (int k = 0; k < kWindow && other != j; ++k)
      lags.push_back({&Run::u, other, 1 + dead_time[other] + k});
  }
  const int given = count(lags);
  for (int delay = first; delay < end; ++delay) lags.push_back({&Run::u, j, 1 + delay});
  return {
      partial_covariance(lag_rows(runs, samples, lags + lag_range(&Run::x, outputs, 0, 1)), given),
      outputs};
}

// The delay at which a window of input j's lags explains the most; zero unless that is clear.
int strongest_delay(const Runs& runs, int j, const std::vector<int>& dead_time) {
  const int longest = std::min(tuning::kLongestDeadTime, longest_run(runs) / 2);
  const std::vector<Span> samples =
      samples_with_past(runs, arx_depth(runs), tuning::kSearchSamples);
  const Stretches fits = delay_regressions(runs, samples, j, 0, longest + kWindow, dead_time);
  Vector errors(longest + 1);
  for (int delay = 0; delay <= longest; ++delay) errors[delay] = fits.log_error(delay, kWindow);
  const auto best = std::min_element(errors.begin(), errors.end());
  const double chance = kWindow * runs.front().x.cols() * chance_gain(count(samples));
  return errors[0] - *best > tuning::kArxEvidence + chance ? static_cast<int>(best - errors.begin())
                                                           : 0;
}

// The first lag about `strongest` that matters.
int first_acting_lag(const Runs& runs, int j, int strongest, const std::vector<int>& dead_time) {
  const int first = std::max(0, strongest - 3 * kWindow);
  const int size = strongest + 2 * kWindow - first;
  const std::vector<Span> samples = samples_with_past(
      runs, std::min(first + size, 2 * longest_run(runs) / 3), tuning::kSearchSamples);
  const Stretches fits = delay_regressions(runs, samples, j, first, first + size, dead_time);
  const double all = fits.log_error(0, size);
  const double chance = 2 * runs.front().x.cols() * chance_gain(count(samples));
  // Of the input's whole effect, in units of the error that is left.
  const double effect = std::expm1(fits.log_error(0, 0) - all);
  // A smooth input's early lags follow from its later ones, so they can always be dropped at no
  // loss. A pair of lags is too few for that, and explains the most where the input really starts
  // to act.
  Vector pairs(size - 1);
  for (int at = 0; at + 1 < size; ++at) pairs[at] = fits.log_error(0, 0) - fits.log_error(at, 2);
  const double as_good =
      tuning::kPairAsGood * *std::max_element(pairs.begin(), pairs.end()) - chance;
  for (int dropped = 1; dropped < size; ++dropped) {
    const auto alone = [&](int at) {
      return fits.log_error(0, 0) - fits.log_error(at, 1) >= as_good;
    };
    const bool owed_to_second = alone(dropped) && !alone(dropped - 1);
    if (pairs[dropped - 1] >= as_good && !owed_to_second) return first + dropped - 1;
    const double loss = std::expm1(fits.log_error(dropped, size - dropped) - all);
    if (loss > chance + 1.0 * dropped / count(samples) +
                   tuning::kArxEvidence * std::min(effect / 10, 1.0)) {
      return first + dropped - 1;
    }
  }
  return 0;
}

}  // namespace

std::vector<int> find_dead_time(const Runs& runs) {
  const int inputs = runs.front().u.cols();
  std::vector<int> strongest(inputs);
  // A second round sees each input with the others' effects out of the way.
  for (int round = 0; round < std::min(inputs, 2); ++round) {
    const std::vector<int> before = strongest;
    parallel_for(inputs, [&](int j) { strongest[j] = strongest_delay(runs, j, before); });
    if (strongest == before) break;
  }
  std::vector<int> dead_time(inputs);
  parallel_for(inputs,
               [&](int j) { dead_time[j] = first_acting_lag(runs, j, strongest[j], strongest); });
  return dead_time;
}

bool can_tell_timing(std::int64_t samples, int outputs) {
  return samples / tuning::kSamplesPerLaggedValue >= kWindow + outputs;
}

Runs settle_timing(Runs runs, const FitOptions& options, ModelData& model) {
  const Embedding& e = model.embedding;
  const bool searches =
      (options.method == Method::automatic || options.dynamics == Dynamics::nonlinear) &&
      e.inputs > 0 && longest_run(runs) >= 2 * kWindow &&
      can_tell_timing(total_samples(runs), e.measured);
  std::vector<int> dead_time = options.dead_time;
  if (searches && dead_time.empty()) dead_time = find_dead_time(runs);
  dead_time.resize(e.inputs);
  model.feedback =
      searches && shows_feedback(thinned(runs, tuning::kFinalSamples, 0), e.controls());
  // Feedback would look like feedthrough, and a force cannot move a position or a velocity at once.
  if (searches && model.columns.position.empty())
    model.feedthrough = find_feedthrough(runs, dead_time, model.feedback ? e.controls() : 0);

  const int longest = dead_time.empty() ? 0 : std::ranges::max(dead_time);
  if (longest > 0) model.dead_time = dead_time;
  runs = acting_runs(std::move(runs), model.dead_time, model.feedthrough);
  std::erase_if(runs, [&](const Run& run) { return longest > 0 && run.samples() < longest + 2; });
  if (runs.empty())
    fail("a dead time of {} samples leaves nothing of these logs; log longer runs", longest);
  for (Run& run : runs) {
    if (longest > 0) run = slice(run, longest, run.samples() - longest);
  }
  return runs;
}

}  // namespace keedmd::detail
