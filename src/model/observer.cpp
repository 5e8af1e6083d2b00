#include "model/observer.hpp"

#include <algorithm>
#include <limits>

#include "base/parallel.hpp"
#include "base/vectorize.hpp"

namespace keedmd::detail {
namespace {

// As in the controller, so that a prediction and a plan start from the same estimate.
constexpr int kSettlingSteps = 200;
// Long enough for an observer to pick a velocity up, and too short for the motion to go far.
constexpr int kMovingSteps = 8;
// By then a linear model's gain is the steady one.
constexpr int kUnsteadySteps = 1000;

runtime::Covariance<double> covariance_in(runtime::Arena<double>& arena,
                                          const runtime::Filter<double>& filter,
                                          const Embedding& e) {
  return {filter, e.size(), e.measured, arena};
}

}  // namespace

Observer::Observer(const ModelData& model)
    : model_(model),
      stepper_(model),
      filter_(model, {.moving = true}),
      kalman_(filter_.view()),
      memory_([&](auto& arena) { return covariance_in(arena, kalman_, model.embedding); }),
      covariance_(covariance_in(memory_.arena(), kalman_, model.embedding)),
      jacobian_(model.nonlinear.empty()
                    ? model.transition
                    : Matrix(model.embedding.size(), model.nonlinear.view().variables())),
      innovation_(model.embedding.measured) {}

void Observer::start() {
  if (!kalman_.is_extended()) return;
  covariance_.start();
  unsettled_ = model_.nonlinear.empty() ? kUnsteadySteps : std::numeric_limits<int>::max();
}

void Observer::advance(std::span<double> s, Values u) {
  stepper_.advance(s, u);
  if (unsettled_ == 0 || --unsettled_ == 0) return;
  if (!model_.nonlinear.empty()) stepper_.differentiate(jacobian_);
  vectorized([&](auto) { covariance_.predict(jacobian_.data(), jacobian_.cols()); });
}

void Observer::correct(std::span<double> s, Values y) {
  for (int i = 0; i < count(innovation_); ++i) innovation_[i] = y[i] - s[i];
  const Matrix& gain = filter_.gain();
  if (unsettled_ > 0)
    return runtime::add_scaled(1.0, covariance_.correct(innovation_.data()), gain.rows(), s.data());
  for (int i = 0; i < gain.rows(); ++i)
    s[i] += runtime::dot(gain.row(i).data(), innovation_.data(), gain.cols());
}

void Observer::settle(std::span<double> s, Values u) {
  const Embedding& e = model_.embedding;
  if (!e.rests()) return;
  const Vector rest(s.begin(), s.end());
  Vector y(e.measured);
  const auto measure = [&](int behind) {
    for (int i = 0; i < e.measured; ++i) {
      const double velocity = e.derive_velocity ? rest[e.measured + i] : 0;
      y[i] = rest[i] - velocity * model_.dt * std::min(behind, kMovingSteps);
    }
  };
  int behind = kSettlingSteps;
  start();
  if (kalman_.rest != nullptr) {
    behind = kMovingSteps;
    unsettled_ = 0;
    measure(behind);
    kalman_.write_rest(e, y.data(), u.data(), 0, s.data());
    advance(s, u);
  }
  for (; behind >= 0; --behind) {
    measure(behind);
    correct(s, y);
    if (behind > 0) advance(s, u);
  }
  if (!all_finite(s)) std::copy(rest.begin(), rest.end(), s.begin());
}

void Observer::follow(Run& run) {
  settle(run.x.row(0), run.u.row(0));
  start();
  covariance_.doubt_loads(run.x.row(0).data(), model_.embedding.loads);
  std::ranges::fill(run.x.row(0).last(model_.embedding.loads), 0.0);
  Vector s;
  for (int k = 1; k < run.samples(); ++k) {
    s.assign(run.x.row(k - 1).begin(), run.x.row(k - 1).end());
    advance(s, run.u.row(k - 1));
    correct(s, run.x.row(k));
    // An estimate that is lost starts again from the measurement.
    if (all_finite(s)) {
      std::copy(s.begin(), s.end(), run.x.row(k).begin());
    } else {
      start();
    }
  }
}

Runs estimated_runs(const ModelData& model, Runs runs) {
  if (model.observer.empty()) return runs;
  const int shares = std::min(count(runs), 8);  // Each sets the filter up once.
  parallel_for(shares, [&](int share) {
    Observer observer(model);
    for (int r = share; r < count(runs); r += shares) observer.follow(runs[r]);
  });
  return runs;
}

}  // namespace keedmd::detail
