// Learns a `Correction` from the model's one-step errors.
#pragma once

#include <cmath>

#include "arena.hpp"
#include "correction.hpp"
#include "estimator.hpp"
#include "predictor.hpp"

namespace keedmd::runtime {

/// A recursive prediction-error method (Ljung and Söderström, 1983) with drifting parameters. The
/// rows of the drift share one covariance, and the inputs' gains and biases are estimated from what
/// the drift cannot explain: the two-stage filter of Friedland (1969).
///
/// Errors and regressors are low-pass filtered alike. That keeps their relation, and takes out most
/// of the sensor noise, which feedback would otherwise turn into a bias. Learning runs only for a
/// while after the errors have shown a bias that noise cannot explain (a dead zone; Peterson and
/// Narendra, 1982), and the covariances never pass their first values, so nothing winds up at rest.
template <class T, class Target>
class Adaptation : Designed<T, Target> {
  using Designed<T, Target>::d_;
  using Designed<T, Target>::p_;

 public:
  Adaptation(const Design<T>& design, Correction<T, Target>& correction,
             const Predictor<T, Target>& predictor, Arena<T>& arena)
      : Designed<T, Target>(design),
        c_(correction),
        predictor_(predictor),
        n_(design.adapt ? design.problem.states : 0),
        extended_(design.adapt ? design.embedding.size() : 0),
        count_(design.adapt ? 2 * design.problem.inputs : 0),
        terms_(correction.terms),
        memory_size_(terms_ * terms_ + count_ * count_ + count_ * n_ * terms_ + 4 * n_),
        drift_covariance_(arena.reals(memory_size_)),
        sensitivities_(arena.reals(count_, extended_)),
        lingering_(arena.reals(terms_)),
        slopes_(arena.reals(count_, n_)),
        regressors_(arena.reals(terms_)),
        errors_(arena.reals(n_)),
        unexplained_(arena.reals(count_, n_)),
        drift_gain_(arena.reals(terms_)),
        step_(arena.reals(count_)),
        work_(arena.reals(count_)),
        probe_(arena.reals(design.adapt ? 2 * predictor.size() + design.embedding.inputs : 0)) {}

  /// Forgets what was learned.
  void forget() {
    c_.reset();
    if (!d_.adapt) return;
    fill(drift_covariance_, memory_size_, T(0));
    for (int j = 0; j < terms_; ++j) drift_covariance_[j * (terms_ + 1)] = drift_prior(j);
    for (int j = 0; j < count_; ++j) input_covariance()[j * (count_ + 1)] = kInputPrior;
    reset();
  }

  /// Forgets the recent errors alone.
  void reset() {
    if (!d_.adapt) return;
    fill(squares(), 4 * n_, T(0));
    learning_ = 0;
    paused_ = 0;
    fill(sensitivities_, count_ * extended_, T(0));
    fill(lingering_, terms_, T(0));
    restart_filters();
  }

  void resume_from(const Adaptation& other) {
    copy(other.drift_covariance_, memory_size_, drift_covariance_);
    copy(other.c_.gain, d_.problem.inputs, c_.gain);
    copy(other.c_.bias, d_.problem.inputs, c_.bias);
    copy(other.c_.drift, n_ * terms_, c_.drift);
    c_.learned = other.c_.learned;
  }

  /// Call it between the estimator's `predict` and `measure`.
  void differentiate(const Estimator<T, Target>& estimator, const T* acting) {
    // An observer's errors owe much to the past, so its sensitivities are kept up all the time.
    if (learning_ == 0 && d_.observer == nullptr) return;
    c_.evaluate(estimator.state());
    const T kept = kept_by_observer();
    for (int j = 0; j < terms_; ++j) {
      lingering_[j] = c_.regressors[j] + kept * lingering_[j];
      regressors_[j] += kFilter * (lingering_[j] - regressors_[j]);
    }
    for (int j = 0; j < count_; ++j) differentiate_by(j, estimator, acting);
  }

  /// Learns from the estimator's error, if `trusted`. It first begins only once the monitor is
  /// `alarmed`: a model's own small, local errors would mislead it. Returns whether the correction
  /// changed.
  bool update(Estimator<T, Target>& estimator, bool trusted, bool alarmed) {
    const bool was_learning = learning_ > 0;
    if (paused_ > 0) --paused_;
    if (trusted && is_glitch(estimator.error())) paused_ = estimator.settling() + 1;
    if (!trusted || paused_ > 0) {
      restart_filters();
      return false;
    }
    if (was_learning) --learning_;
    if (shows_bias(estimator.error()) && (alarmed || c_.learned)) learning_ = kLearningSteps;
    if (!was_learning) {
      if (learning_ > 0) restart_filters();
      return false;
    }
    for (int i = 0; i < n_; ++i) errors_[i] += kFilter * (estimator.error()[i] - errors_[i]);
    learn();
    if (!all_finite(c_.drift, n_ * terms_) || !all_finite(probe_, extended_)) {
      forget();
    } else if (d_.observer != nullptr) {
      estimator.move_estimate(probe_);
    }
    return true;
  }

 private:
  // The share of a new sample in the low-pass filter, and in the running statistics of the errors.
  static constexpr T kFilter = T(0.2);
  static constexpr T kAveraging = T(0.05);
  // The mean error counts as a bias at this many standard deviations: by chance, a few times in a
  // million steps. Learning then goes on for so many steps.
  static constexpr T kSignificant = T(4.5);
  static constexpr int kLearningSteps = 100;
  // An error this many times the recent ones is taken for a glitch, unless it persists.
  static constexpr T kGlitch = 8;
  // Prior variances: of a gain, and of a bias in spans of its input; of a drift, in noise
  // variances.
  static constexpr T kInputPrior = T(0.1);
  static constexpr T kDriftPrior = T(0.01);
  // Through an observer the drift's effect is only roughly known, and learning it fast oscillates.
  static constexpr T kObservedDriftPrior = T(1e-4);
  // The share of the way back to the prior that a covariance goes in a step of learning.
  static constexpr T kInputForgetting = T(1e-4);
  static constexpr T kDriftForgetting = T(1e-3);
  // An input's gain stays within this factor of the model's, and so keeps its sign.
  static constexpr T kGainLimit = 5;
  // The drift's effect is taken to linger for at most ten steps.
  static constexpr T kMostKept = T(0.9);
  // Without a held-out error, the noise is taken to be at least this share of a state's span.
  static constexpr T kLeastNoise = T(1e-5);

  [[nodiscard]] T* input_covariance() const { return drift_covariance_ + terms_ * terms_; }
  // For each input parameter, the drift that would stand in for it.
  [[nodiscard]] T* stand_in(int j) const {
    return input_covariance() + count_ * count_ + j * n_ * terms_;
  }
  // Running statistics of each state's error.
  [[nodiscard]] T* squares() const { return stand_in(count_); }
  [[nodiscard]] T* means() const { return squares() + n_; }
  [[nodiscard]] T* jitter() const { return means() + n_; }
  [[nodiscard]] T* previous() const { return jitter() + n_; }

  [[nodiscard]] T drift_prior(int term) const {
    const T half_span = term >= 1 && term <= n_ ? d_.spans[term - 1] / 2 : T(1);
    return (d_.observer == nullptr ? kDriftPrior : kObservedDriftPrior) / (half_span * half_span);
  }

  [[nodiscard]] T least_variance(int i) const {
    const bool known = d_.expected_error != nullptr && i < d_.embedding.measured;
    const T noise = larger(known ? d_.expected_error[i] : T(0), kLeastNoise * d_.spans[i]);
    return noise * noise;
  }

  // The share of an error in a measured state that outlasts the observer's update.
  [[nodiscard]] T kept_by_observer() const {
    if (d_.observer == nullptr) return 0;
    const int measured = d_.embedding.measured;
    T taken = 0;
    for (int i = 0; i < measured; ++i) taken += d_.observer[i * (measured + 1)] / T(measured);
    return clip(1 - taken, T(0), kMostKept);
  }

  void restart_filters() {
    fill(slopes_, count_ * n_, T(0));
    fill(regressors_, terms_, T(0));
    fill(errors_, n_, T(0));
  }

  bool is_glitch(const T* error) {
    bool glitch = false;
    for (int i = 0; i < n_; ++i) {
      const T floor = least_variance(i);
      const T limit = kGlitch * kGlitch * larger(squares()[i], floor);
      const bool beyond = !within(error[i] * error[i], limit);
      squares()[i] +=
          kAveraging * ((beyond ? limit : larger(error[i] * error[i], floor)) - squares()[i]);
      glitch |= beyond;
    }
    return glitch;
  }

  // The noise is judged by the differences of successive errors, which a bias does not enter.
  bool shows_bias(const T* error) {
    constexpr T kThreshold = kSignificant * kSignificant * kAveraging / (2 - kAveraging);
    bool biased = false;
    for (int i = 0; i < d_.embedding.measured; ++i) {
      const T difference = error[i] - previous()[i];
      const T floor = least_variance(i);
      previous()[i] = error[i];
      jitter()[i] += kAveraging * (larger(difference * difference / 2, floor / 4) - jitter()[i]);
      means()[i] += kAveraging * (error[i] - means()[i]);
      biased |= means()[i] * means()[i] > kThreshold * larger(jitter()[i], floor);
    }
    return biased;
  }

  // Parameter 2 i is the gain of input i, and 2 i + 1 its bias. Its effect lingers in whatever part
  // of the state the next measurement does not replace, so that part is carried along.
  void differentiate_by(int j, const Estimator<T, Target>& estimator, const T* acting) {
    const int input = j / 2;
    const int measured = d_.embedding.measured;
    T* sensitivity = sensitivities_ + j * extended_;
    T* next = probe_ + predictor_.size();
    T* u = next + predictor_.size();
    copy(estimator.state(), predictor_.size(), probe_);
    copy(acting, d_.embedding.inputs, u);
    add_scaled(kNudge<T>, sensitivity, extended_, probe_);
    u[input] += kNudge<T> * (j % 2 == 0 ? c_.commanded(input, u[input]) : d_.spans[n_ + input]);
    predictor_.advance(probe_, u, next, extended_);
    for (int i = 0; i < extended_; ++i) next[i] = (next[i] - estimator.expected()[i]) / kNudge<T>;
    for (int i = 0; i < n_; ++i) slopes_[j * n_ + i] += kFilter * (next[i] - slopes_[j * n_ + i]);
    for (int i = 0; i < extended_; ++i) {
      if (d_.observer != nullptr) {
        sensitivity[i] = next[i] - dot(d_.observer + i * measured, next, measured);
      } else if (i >= d_.embedding.past_inputs_at()) {
        sensitivity[i] = next[i];
      }
    }
  }

  // One measurement of a Kalman filter, whose noise has the given variance. Writes the gain, and
  // returns the innovation's variance.
  static T observe(T* covariance, int size, const T* regressors, T noise, T* gain) {
    for (int i = 0; i < size; ++i) gain[i] = dot(covariance + i * size, regressors, size);
    const T variance = noise + larger(dot(gain, regressors, size), T(0));
    for (int i = 0; i < size; ++i) {
      for (int j = 0; j <= i; ++j) {
        covariance[j * size + i] = covariance[i * size + j] -= gain[i] * gain[j] / variance;
      }
    }
    for (int i = 0; i < size; ++i) gain[i] /= variance;
    return variance;
  }

  // Leaves in `probe_` how the estimated state would differ, had the new parameters held all along.
  void learn() {
    for (int j = 0; j < terms_ * terms_; ++j) drift_covariance_[j] *= 1 - kDriftForgetting;
    for (int j = 0; j < count_ * count_; ++j) input_covariance()[j] *= 1 - kInputForgetting;
    for (int j = 0; j < terms_; ++j) {
      drift_covariance_[j * (terms_ + 1)] += kDriftForgetting * drift_prior(j);
    }
    for (int j = 0; j < count_; ++j) {
      input_covariance()[j * (count_ + 1)] += kInputForgetting * kInputPrior;
    }
    const T spread = observe(drift_covariance_, terms_, regressors_, 1, drift_gain_);
    fill(step_, count_, T(0));
    for (int i = 0; i < n_; ++i) {
      T* own = unexplained_ + i * count_;
      for (int j = 0; j < count_; ++j) {
        own[j] = slopes_[j * n_ + i] - dot(stand_in(j) + i * terms_, regressors_, terms_);
      }
      if (i >= d_.embedding.measured) continue;  // A derived velocity tells nothing new.
      observe(input_covariance(), count_, own, spread * squares()[i], work_);
      add_scaled(errors_[i] - dot(own, step_, count_), work_, count_, step_);
    }
    move_inputs();
    const T kept = kept_by_observer();
    fill(probe_, extended_, T(0));
    for (int j = 0; j < count_; ++j)
      add_scaled(step_[j], sensitivities_ + j * extended_, extended_, probe_);
    for (int i = 0; i < n_; ++i) {
      const T before = dot(c_.drift + i * terms_, lingering_, terms_);
      move_drift(i);
      probe_[i] += kept * (dot(c_.drift + i * terms_, lingering_, terms_) - before);
    }
    c_.learned = true;
    ++c_.revision;
  }

  // Applies `step_`, and leaves in it what the limits let through.
  void move_inputs() {
    for (int i = 0; i < d_.problem.inputs && all_finite(step_, count_); ++i) {
      const T span = d_.spans[n_ + i];
      const T gain = clip(c_.gain[i] + step_[2 * i], 1 / kGainLimit, kGainLimit);
      const T bias = clip(c_.bias[i] + span * step_[2 * i + 1], -span, span);
      step_[2 * i] = gain - c_.gain[i];
      step_[2 * i + 1] = (bias - c_.bias[i]) / span;
      c_.gain[i] = gain;
      c_.bias[i] = bias;
    }
  }

  // Also takes from the filtered error what the new parameters explain.
  void move_drift(int i) {
    T* drift = c_.drift + i * terms_;
    const T* own = unexplained_ + i * count_;
    const T rest = errors_[i] - dot(own, step_, count_);
    add_scaled(rest, drift_gain_, terms_, drift);
    for (int j = 0; j < count_; ++j) {
      add_scaled(-step_[j], stand_in(j) + i * terms_, terms_, drift);
      add_scaled(own[j], drift_gain_, terms_, stand_in(j) + i * terms_);
    }
    errors_[i] = rest * (1 - dot(drift_gain_, regressors_, terms_));
  }

  Correction<T, Target>& c_;
  const Predictor<T, Target>& predictor_;
  int n_;
  int extended_;
  int count_;  // Of the inputs' parameters.
  int terms_;
  int memory_size_;
  T* drift_covariance_;  // The head of `memory_size_` numbers that last from step to step.
  T* sensitivities_;     // Of the estimated state, by each input parameter.
  T* lingering_;         // The same for the drift, as if each state were observed alone.
  T* slopes_;            // Of the prediction. This and the next two are filtered.
  T* regressors_;
  T* errors_;
  T* unexplained_;  // The slopes, less what their stand-ins account for.
  T* drift_gain_;
  T* step_;
  T* work_;
  T* probe_;
  int learning_ = 0;  // Steps left.
  int paused_ = 0;
};

}  // namespace keedmd::runtime
