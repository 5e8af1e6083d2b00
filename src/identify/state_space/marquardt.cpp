#include "identify/state_space/marquardt.hpp"

#include <algorithm>
#include <cmath>
#include <deque>

#include "identify/state_space/tuning.hpp"
#include "linalg/algebra.hpp"
#include "linalg/decompose.hpp"

namespace keedmd::detail {
namespace {

constexpr int kMostAttempts = 8;
constexpr int kPatience = 20;  // Iterations with no gain on the held-out samples.
// The fit has converged when this many iterations remove less than this share of the error.
constexpr int kRecent = 4;
constexpr double kLeastProgress = 0.004;
constexpr double kLeastDamping = 1e-13;
constexpr double kExact = 1e-7;  // As a share of the spread. The logarithm needs a floor.

// What the optimiser knows about one parameter.
struct Role {
  int group;         // Those of a group have the same units, and are damped alike.
  double prior = 0;  // Its weight in  prior · log(1 + (value / scale)²),
  double scale = 1;  // which holds small values back and lets a large one be what it must.
  double least = -kInfinity;
  bool bends = false;  // Whether the errors are far from linear in it, over a change of `scale`.
};

std::vector<Role> roles_of(const StateSpace& model, double samples) {
  const NonlinearMap& map = model.map;
  std::vector<Role> roles(map.unit_weights.size(),
                          {.group = 0, .prior = tuning::kUnitPrior / samples, .bends = true});
  for (int i = 0; i < model.states(); ++i) {
    for (int t = map.row_starts[i]; t < map.row_starts[i + 1]; ++t) {
      const bool nonlinear = map.entries[t] >= map.view().angles_at();
      if (model.is_free(t))
        roles.push_back(
            {1 + i, nonlinear ? tuning::kCoefficientPrior / samples : 0, model.step_size[i]});
    }
  }
  int group = 1 + model.states();
  for (int i = 0; i < model.states() && model.filters; ++i) {
    for (int j = 0; j < model.outputs(); ++j) {
      roles.push_back({.group = group++,
                       .scale = model.step_size[i] / model.step_size[j],
                       .least = i == j ? tuning::kLeastObserverGain : -kInfinity,
                       .bends = true});
    }
  }
  for (int i = 0; i < count(model.feedthrough); ++i) roles.push_back({group++});
  return roles;
}

class Marquardt {
 public:
  Marquardt(StateSpace& model, const PredictionError& error, const Vector& spread,
            const MarquardtOptions& options)
      : model_(model),
        error_(error),
        spread_(spread),
        options_(options),
        parameters_(parameters_of(model)),
        errors_(error.evaluate(model)),
        roles_(roles_of(model, errors_.training.samples(kOneStep, 0))),
        damping_(options.damping) {}

  double run(Progress& progress) {
    const bool validates = options_.validates && errors_.held_out.samples(kHorizon, 0) > 0;
    Vector best = values();
    double best_error = relative_error(errors_.held_out, spread_);
    double best_damping = damping_;
    std::deque<double> gains;
    for (int iteration = 0, idle = 0; iteration < options_.iterations && idle < kPatience;
         ++iteration, ++idle) {
      progress.advance(0);
      const double gain = step();

      if (!(gain > 0)) break;
      if (const double held_out = relative_error(errors_.held_out, spread_);
          !validates || held_out < best_error) {
        best = values();
        best_error = held_out;
        best_damping = damping_;
        idle = 0;
      }
      if (validates && best_error < options_.enough) break;
      gains.push_back(gain);
      if (count(gains) > kRecent) gains.pop_front();
      if (count(gains) == kRecent && *std::max_element(gains.begin(), gains.end()) * kRecent <
                                         2 * kLeastProgress * model_.outputs())
        break;
    }
    set_values(best);
    return best_damping;
  }

 private:
  [[nodiscard]] Vector values() const {
    Vector result;
    for (const double* parameter : parameters_) result.push_back(*parameter);
    return result;
  }

  void set_values(const Vector& values) {
    for (int j = 0; j < count(values); ++j) *parameters_[j] = values[j];
  }

  // A range that covers few samples counts for less.
  [[nodiscard]] double share(int range) const {
    const Matrix& samples = errors_.training.samples;
    return samples(range, 0) / (samples(kOneStep, 0) + samples(kHorizon, 0) + samples(kLong, 0));
  }

  [[nodiscard]] double floored(const ErrorSums& sums, int range, int i) const {
    return sums.huber(range, i) + (1 + sums.samples(range, i)) * std::pow(kExact * spread_[i], 2);
  }

  [[nodiscard]] double loss(const PredictionErrors& errors) const {
    double sum = 0;
    for (int range = 0; range < kRanges; ++range) {
      for (int i = 0; i < model_.outputs(); ++i)
        sum += share(range) * std::log(floored(errors.training, range, i));
    }
    for (int j = 0; j < count(roles_); ++j)
      sum += roles_[j].prior * std::log1p(std::pow(*parameters_[j] / roles_[j].scale, 2));
    return sum;
  }

  // Only once they are well out of date, since the loss must then be evaluated again.
  void update_thresholds() {
    constexpr double kStale = 0.25;
    Matrix fresh(kRanges, model_.outputs());
    bool stale = thresholds_.empty();
    for (int range = 0; range < kRanges; ++range) {
      for (int i = 0; i < model_.outputs(); ++i) {
        fresh(range, i) = tuning::kHuberThreshold * errors_.training.absolute(range, i) /
                              (1 + errors_.training.samples(range, i)) +
                          kExact * spread_[i];
        stale = stale || std::abs(fresh(range, i) / thresholds_(range, i) - 1) > kStale;
      }
    }
    if (!stale) return;
    thresholds_ = fresh;
    errors_ = error_.evaluate(model_, thresholds_);
  }

  NormalEquations linearize() {
    update_thresholds();
    Matrix weights = thresholds_;
    for (int range = 0; range < kRanges; ++range) {
      for (int i = 0; i < model_.outputs(); ++i)
        weights(range, i) = share(range) / floored(errors_.training, range, i);
    }
    NormalEquations equations = error_.linearize(model_, thresholds_, weights);
    for (int j = 0; j < count(roles_); ++j) {
      const double value = *parameters_[j];
      const double curvature = 2 * roles_[j].prior / (std::pow(roles_[j].scale, 2) + value * value);
      equations.hessian(j, j) += curvature;
      equations.gradient(j, 0) += curvature * value;
    }
    return equations;
  }

  // Each group's mean curvature. A parameter's own, as Marquardt has it, would let the weights of a
  // unit that does nothing yet take huge steps.
  [[nodiscard]] Vector damping_scales(const NormalEquations& equations) const {
    Vector sums(roles_.back().group + 1);
    Vector members(sums.size());
    for (int j = 0; j < count(roles_); ++j) {
      sums[roles_[j].group] += equations.hessian(j, j);
      ++members[roles_[j].group];
    }
    constexpr double kFrozen = 1e20;
    constexpr double kLeastCurvature = 100;
    Vector scales;
    for (int j = 0; j < count(roles_); ++j) {
      const bool at_bound = *parameters_[j] <= roles_[j].least && equations.gradient(j, 0) > 0;
      const double mean = sums[roles_[j].group] / members[roles_[j].group] +
                          (roles_[j].bends ? kLeastCurvature / std::pow(roles_[j].scale, 2) : 0);
      scales.push_back((at_bound ? kFrozen : 1) * (mean > 0 ? mean : 1));
    }
    return scales;
  }

  // Returns by how much the loss fell; zero if no step lowers it. The damping follows Nielsen
  // (1999).
  double step() {
    const NormalEquations equations = linearize();
    const Vector scales = damping_scales(equations);
    const Vector start = values();
    const double before = loss(errors_);
    double growth = 4;
    for (int attempt = 0; attempt < kMostAttempts; ++attempt) {
      Matrix damped = equations.hessian;
      for (int j = 0; j < count(scales); ++j) damped(j, j) += damping_ * scales[j];
      const Matrix change = solve_positive(damped, equations.gradient);
      for (int j = 0; j < count(start); ++j)
        *parameters_[j] = std::max(start[j] - change(j, 0), roles_[j].least);
      if (all_finite(change.values()) && (!options_.stable || model_.spectral_radius() <= 1)) {
        PredictionErrors errors = error_.evaluate(model_, thresholds_);
        if (const double gain = before - loss(errors); gain > 0) {
          const double expected =
              dot(change.values(), equations.gradient.values()) -
              0.5 * dot(change.values(), times(equations.hessian, change.values()));
          damping_ = std::max(kLeastDamping,
                              damping_ * std::max(0.1, 1 - std::pow(2 * gain / expected - 1, 3)));
          errors_ = std::move(errors);
          return gain;
        }
      }
      damping_ *= growth;
      growth *= 2;
    }
    set_values(start);
    return 0;
  }

  StateSpace& model_;
  const PredictionError& error_;
  const Vector& spread_;
  const MarquardtOptions& options_;
  std::vector<double*> parameters_;
  PredictionErrors errors_;
  std::vector<Role> roles_;
  Matrix thresholds_;
  double damping_;
};

}  // namespace

double minimize_prediction_error(StateSpace& model, const PredictionError& error,
                                 const Vector& spread, const MarquardtOptions& options,
                                 Progress& progress) {
  return Marquardt(model, error, spread, options).run(progress);
}

double relative_error(const ErrorSums& sums, const Vector& spread) {
  double logarithms = 0;
  double samples = 0;
  for (const Range range : {kHorizon, kLong}) {
    const double own = sums.samples(range, 0);
    if (own == 0) continue;
    double square = 0;
    for (int i = 0; i < count(spread); ++i)
      square += sums.squares(range, i) / (spread[i] * spread[i]);
    logarithms += own * std::log(std::sqrt(square / own / count(spread)) + kExact);
    samples += own;
  }
  return samples > 0 ? std::exp(logarithms / samples) : kInfinity;
}

}  // namespace keedmd::detail
