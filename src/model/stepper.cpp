#include "model/stepper.hpp"

#include <algorithm>

#include "base/memory.hpp"
#include "base/parallel.hpp"
#include "base/vectorize.hpp"

namespace keedmd::detail {
namespace {

// Long enough for an observer to pick a velocity up, and too short for the motion to go far.
constexpr int kMovingSteps = 8;

}  // namespace

Stepper::Stepper(const ModelData& model)
    : model_(model),
      map_(model.nonlinear.view()),
      lifting_(model.lifting.view()),
      memory_(std::max(runtime::NonlinearStep<double>::memory_size(map_, lifting_),
                       lifting_.scratch_size())),
      lifted_(lifting_.size()),
      next_(lifting_.size()) {}

void Stepper::advance(std::span<double> s, Values u) {
  vectorized([&](auto) {
    if (map_.states > 0) {
      runtime::NonlinearStep<double>(map_, lifting_, memory_.data())
          .advance(s.data(), u.data(), s.data());
      return;
    }
    runtime::lift(lifting_, s.data(), lifted_.data(), memory_.data());
    runtime::advance(model_.lifted_dynamics(), lifted_.data(), u.data(), next_.data());
    std::copy_n(next_.data(), s.size(), s.data());
  });
}

const Filter& Stepper::filter() { return filter_ ? *filter_ : filter_.emplace(model_, FilterOptions{.moving = true}); }

// By the steady gain, from the prior in s.
void Stepper::correct(std::span<double> s, Values y) {
  const Matrix& gain = filter().gain();
  for (int i = 0; i < gain.cols(); ++i) next_[i] = y[i] - s[i];
  for (int i = 0; i < gain.rows(); ++i) {
    s[i] += runtime::dot(gain.row(i).data(), next_.data(), gain.cols());
  }
}

void Stepper::settle(std::span<double> s, Values u) {
  const Embedding& e = model_.embedding;
  if (!e.rests()) return;
  const Vector rest(s.begin(), s.end());
  const runtime::Filter<double> kalman = filter().view();
  Vector y(e.measured);
  for (int behind = kSettlingSteps; behind >= 0; --behind) {
    for (int i = 0; i < e.measured; ++i) {
      const double velocity = e.derive_velocity ? rest[e.measured + i] : 0;
      y[i] = rest[i] - velocity * model_.dt * std::min(behind, kMovingSteps);
    }
    if (behind == kSettlingSteps && kalman.rest != nullptr) {
      kalman.write_rest(e, y.data(), u.data(), 0, s.data());
      advance(s, u);
    }
    correct(s, y);
    if (behind > 0) advance(s, u);
  }
  if (!all_finite(s)) std::copy(rest.begin(), rest.end(), s.begin());
}

void Stepper::estimate(Run& run) {
  const Embedding& e = model_.embedding;
  const runtime::Filter<double> kalman = filter().view();
  const auto lay_out = [&](auto& arena) {
    return runtime::Covariance<double>(kalman, e.size(), e.measured, arena);
  };
  Memory memory(lay_out);
  runtime::Covariance<double> covariance = lay_out(memory.arena());
  covariance.start();
  settle(run.x.row(0), run.u.row(0));
  const bool linear = map_.states == 0;
  Matrix jacobian = linear ? model_.transition : Matrix(map_.states, map_.variables());
  Vector s;
  for (int k = 1; k < run.samples(); ++k) {
    s.assign(run.x.row(k - 1).begin(), run.x.row(k - 1).end());
    advance(s, run.u.row(k - 1));
    // A linear model's gain soon settles.
    if (kalman.is_extended() && (!linear || k < 5 * kSettlingSteps)) {
      if (!linear)
        runtime::NonlinearStep<double>(map_, lifting_, memory_.data()).differentiate(jacobian.data());
      vectorized([&](auto) { covariance.predict(jacobian.data(), jacobian.cols()); });
      for (int i = 0; i < e.measured; ++i) next_[i] = run.x(k, i) - s[i];
      runtime::add_scaled(1.0, covariance.correct(next_.data()), e.size(), s.data());
    } else {
      correct(s, run.x.row(k));
    }
    // An estimate that is lost starts again from the measurement.
    if (all_finite(s)) {
      std::copy(s.begin(), s.end(), run.x.row(k).begin());
    } else {
      covariance.start();
    }
  }
}

Runs acting_runs(Runs runs, const std::vector<int>& dead_time, const Matrix& feedthrough) {
  for (Run& run : runs) {
    for (int j = 0; j < count(dead_time); ++j) {
      for (int k = run.samples() - 1; k > 0; --k) {
        run.u(k, j) = run.u(std::max(0, k - dead_time[j]), j);
      }
    }
    for (int k = 1; k < run.samples() && !feedthrough.empty(); ++k) {
      runtime::add_scaled(-1.0, feedthrough_at(feedthrough, run.u, k).data(), feedthrough.rows(),
                          run.x.row(k).data());
    }
  }
  return runs;
}

Runs estimated_runs(const ModelData& model, Runs runs) {
  if (model.observer.empty()) return runs;
  parallel_for(count(runs), [&](int r) { Stepper(model).estimate(runs[r]); });
  return runs;
}

Vector feedthrough_at(const Matrix& feedthrough, const Matrix& inputs, int k) {
  if (feedthrough.empty()) return {};
  return times(feedthrough,
               shifted(as_row(inputs.row(k)), inputs.row(std::max(0, k - 1)), -1).values());
}

}  // namespace keedmd::detail
