// The model's state, from the measurements and the inputs so far.
#pragma once

#include "arena.hpp"
#include "history.hpp"
#include "predictor.hpp"

namespace keedmd::runtime {

/// With an observer, the state is the model's prediction plus a gain times its error. That gain is
/// Kalman's, but for a model of format 2, and follows the covariance if the model is nonlinear.
/// Without an observer the state is the latest samples as they are. Each period takes a call of
/// `predict`, and then one of `measure` or `miss`.
template <class T, class Target>
class Estimator : Designed<T, Target> {
  using Designed<T, Target>::d_;

 public:
  Estimator(const Design<T>& design, const Predictor<T, Target>& predictor, Arena<T>& arena)
      : Designed<T, Target>(design),
        predictor_(predictor),
        extended_(design.embedding.size()),
        history_(design.embedding, design.dt, arena),
        covariance_(design.filter, extended_, design.embedding.measured, arena),
        state_(arena.reals(predictor.size())),
        expected_(arena.reals(predictor.size())),
        offset_(arena.reals(predictor.size())),
        estimate_(arena.reals(extended_)),
        error_(arena.reals(design.problem.states)),
        innovation_(arena.reals(design.embedding.measured)),
        change_(arena.reals(design.embedding.measured)) {}

  void reset() {
    history_.reset();
    fill(state_, predictor_.size(), T(0));
    fill(offset_, predictor_.size(), T(0));
    started_ = false;
    streak_ = 0;
  }

  void resume_from(const Estimator& other) {
    history_.resume_from(other.history_);
    covariance_.resume_from(other.covariance_);
    copy(other.state_, predictor_.size(), state_);
    copy(other.offset_, predictor_.size(), offset_);
    started_ = other.started_;
    streak_ = other.streak_;
  }

  /// Takes an input that acted before the present measurement, for a model with past inputs.
  void remember(const T* acting) { history_.apply(acting); }

  /// Steps the model under what acted in the last period.
  void predict(const T* acting) {
    if (streak_ == 0 && !(observed() && started_)) return;
    const int rows = d_.offset_free           ? predictor_.size()
                     : observed() || d_.adapt ? extended_
                                              : d_.problem.states;
    advance(acting, rows);
  }

  /// y is a deviation from the equilibrium.
  void measure(const T* y, const T* acting) {
    const int measured = d_.embedding.measured;
    for (int i = 0; i < measured; ++i) change_[i] = y[i] - state_[i];
    if (!observed()) {
      history_.measure(y);
      predictor_.embed(history_.state(), state_);
    } else if (!started_ || !correct(y)) {
      start_at_rest(y, acting);
    }
    started_ = true;
    if (streak_ > 0) {
      for (int i = 0; i < d_.problem.states; ++i) {
        error_[i] = (i < measured ? y[i] : state_[i]) - expected_[i];
      }
      if (d_.offset_free && d_.filter.lasting == 0) estimate_offset();
    }
    if (streak_ <= settling()) ++streak_;
  }

  /// Adds to an observer's estimate of the extended state.
  void move_estimate(const T* change) {
    for (int i = 0; i < extended_; ++i) estimate_[i] = state_[i] + change[i];
    predictor_.embed(estimate_, state_);
  }

  /// An observer bridges the gap by the model, and a history later by a straight line.
  void miss() {
    streak_ = 0;
    history_.miss();
    if (observed() && started_) started_ = correct(nullptr);
  }

  [[nodiscard]] bool started() const { return started_; }
  /// Whether this period and the one before were measured.
  [[nodiscard]] bool consecutive() const { return streak_ > 1; }
  /// For how many measurements a bad start or a glitch shows in `error`.
  [[nodiscard]] int settling() const {
    return 1 + d_.embedding.warm_up() + (observed() ? kObserverSettling : 0);
  }
  [[nodiscard]] bool settled() const { return streak_ > settling(); }

  [[nodiscard]] const T* state() const { return state_; }
  /// The model's prediction of it, with no offset.
  [[nodiscard]] const T* expected() const { return expected_; }
  /// The one-step error of each state, and how far each measurement moved.
  [[nodiscard]] const T* error() const { return error_; }
  [[nodiscard]] const T* change() const { return change_; }
  /// What `offset_free` adds to each step of the model.
  [[nodiscard]] const T* offset() const { return offset_; }

 private:
  // Rounds of the observer on the first measurement, which bring hidden states to their rest.
  static constexpr int kRestRounds = 200;
  // An observer forgets most of a wrong start within this many steps.
  static constexpr int kObserverSettling = 10;

  [[nodiscard]] bool observed() const { return d_.observer != nullptr; }

  void advance(const T* acting, int rows) {
    if (d_.filter.is_extended()) return predictor_.advance(state_, acting, expected_, covariance_);
    predictor_.advance(state_, acting, expected_, rows);
  }

  // False if the estimate has run away.
  bool correct(const T* y) {
    const int measured = d_.embedding.measured;
    for (int i = 0; i < extended_; ++i) estimate_[i] = expected_[i] + offset_[i];
    if (y != nullptr) {
      for (int j = 0; j < measured; ++j) innovation_[j] = y[j] - estimate_[j];
      if (d_.filter.is_extended()) {
        const T* change = nullptr;
        Target::run([&](auto) { change = covariance_.correct(innovation_); });
        add_scaled(T(1), change, extended_, estimate_);
        add_product_with(d_.filter.directions, change + extended_, d_.filter.lasting, offset_);
      } else {
        add_product_with(d_.observer, innovation_, measured, estimate_);
        add_product_with(d_.filter.offset_gain, innovation_, d_.filter.lasting, offset_);
      }
    }
    for (int i = 0; i < d_.problem.states; ++i) {
      if (!within(estimate_[i], d_.plausible_limit[i])) return false;
    }
    if (!all_finite(estimate_, extended_)) return false;
    predictor_.embed(estimate_, state_);
    return true;
  }

  void start_at_rest(const T* y, const T* acting) {
    history_.reset();
    history_.measure(y);
    for (int k = 0; k < d_.embedding.input_delays; ++k) history_.apply(acting);
    predictor_.embed(history_.state(), state_);
    fill(offset_, predictor_.size(), T(0));
    streak_ = 0;
    covariance_.start();
    if (!d_.embedding.rests()) return;
    if (d_.filter.rest != nullptr) {
      d_.filter.write_rest(d_.embedding, y, acting, 0, estimate_);
      d_.filter.write_rest(d_.embedding, y, acting, extended_, offset_);
      return predictor_.embed(estimate_, state_);
    }
    for (int round = 0; round < kRestRounds; ++round) {
      advance(acting, extended_);
      if (correct(y)) continue;
      covariance_.start();
      fill(offset_, predictor_.size(), T(0));
      return predictor_.embed(history_.state(), state_);
    }
    covariance_.start();
    covariance_.doubt_loads(state_, d_.embedding.loads);
  }

  // to += matrix · x, for a matrix with a row for each entry of the extended state.
  void add_product_with(const T* matrix, const T* x, int size, T* to) const {
    for (int i = 0; i < extended_ && size > 0; ++i) to[i] += dot(matrix + i * size, x, size);
  }

  // With the filtered model error added to every entry of z, any steady state of the plant is one
  // of the model (Muske and Badgwell, 2002).
  void estimate_offset() {
    // An error beyond a tenth of the training range in one step is more likely a glitch than a
    // load.
    T share = 1;
    for (int i = 0; i < d_.problem.states; ++i) {
      const T error = magnitude(state_[i] - expected_[i] - offset_[i]);
      const T largest = d_.plausible_limit[i] * T(0.1 / kPlausibleFactor);
      if (share * error > largest) share = largest / error;
    }
    for (int i = 0; i < predictor_.size(); ++i) {
      const T error = state_[i] - expected_[i] - offset_[i];
      if (is_finite(error)) offset_[i] += d_.disturbance_gain * share * error;
    }
  }

  const Predictor<T, Target>& predictor_;
  int extended_;
  History<T> history_;
  Covariance<T> covariance_;
  T* state_;
  T* expected_;
  T* offset_;
  T* estimate_;
  T* error_;
  T* innovation_;
  T* change_;
  bool started_ = false;
  int streak_ = 0;  // Of measurements with no gap, counted until the estimate has settled.
};

}  // namespace keedmd::runtime
