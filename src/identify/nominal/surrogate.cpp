#include "identify/nominal/surrogate.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "base/check.hpp"
#include "base/parallel.hpp"
#include "base/random.hpp"
#include "linalg/algebra.hpp"
#include "model/products.hpp"
#include "model/rollout.hpp"

namespace keedmd::detail {
namespace {

constexpr int kMostSamples = 20000;
constexpr int kMostRegressors = 500;

class SurrogateFitter {
 public:
  SurrogateFitter(const ModelData& model_template, const FeatureContext& context,
                  const Split& split)
      : model_template_(model_template),
        context_(context),
        training_(thinned(split.training, kMostSamples, 1)),
        held_out_(split.held_out),
        steps_(some_windows(held_out_, 1, kMostSamples / 4)),
        linear_(step_errors(regress({.constant = true}, false))) {}

  // The error is infinite if the data are too few for so many coefficients.
  [[nodiscard]] Surrogate fit(const FeatureSpec& spec, bool bilinear) const {
    Surrogate result{regress(spec, bilinear), spec, kInfinity};
    if (result.model.transition.empty()) return result;
    const Vector errors = step_errors(result.model);
    result.error = 0;
    for (int i = 0; i < count(errors); ++i) result.error += errors[i] / linear_[i] / count(errors);
    return result;
  }

 private:
  [[nodiscard]] ModelData regress(const FeatureSpec& spec, bool bilinear) const {
    ModelData model = model_template_;
    model.set_lifted_dynamics(bilinear ? Dynamics::bilinear : Dynamics::linear);
    model.transition = {};
    set_lifting(model, spec, context_, {}, training_);
    const auto most = std::min<std::int64_t>(kMostRegressors, total_samples(training_) / 5);
    if ((spec.polynomial < 2 && !bilinear) || model.lifted_dynamics().columns() <= most) {
      model.transition = regress_freely(model, {moments_of(model, training_)}, {.ridge = 1e-8});
    }
    return model;
  }

  // For the states that forces act on. The floor hides differences that are only rounding.
  [[nodiscard]] Vector step_errors(const ModelData& model) const {
    const Matrix errors =
        next_states(model, gather(held_out_, steps_, &Run::x, 0, model.embedding.size()),
                    gather(held_out_, steps_, &Run::u, 0, model.embedding.inputs)) -
        gather(held_out_, steps_, &Run::x, 1, model.embedding.size());
    Vector result;
    for (int i = count(model.columns.position); i < model.embedding.states(); ++i) {
      const Vector error = column(errors, i);
      result.push_back(dot(error, error) / count(error) + std::pow(1e-7 * context_.scale[i], 2));
    }
    return result;
  }

  const ModelData& model_template_;
  const FeatureContext& context_;
  Runs training_;
  const Runs& held_out_;
  std::vector<Span> steps_;
  Vector linear_;
};

}  // namespace

Surrogate fit_surrogate(const ModelData& model_template, const FeatureContext& context,
                        const Split& split) {
  const int n = model_template.embedding.states();
  std::vector<int> all(n);
  std::iota(all.begin(), all.end(), 0);
  std::vector<std::pair<int, bool>> shapes;
  for (const int degree : {1, 2, 3, 5}) {
    if (degree > 2 && monomial_count(n, degree) > (degree == 3 ? kMostRegressors : 60)) break;
    shapes.emplace_back(degree, false);
    if (model_template.embedding.inputs > 0) shapes.emplace_back(degree, true);
  }
  FeatureContext roomy = context;
  roomy.budget =
      kMostRegressors - model_template.embedding.size() - model_template.embedding.inputs;
  const SurrogateFitter fitter(model_template, roomy, split);
  std::vector<Surrogate> fits(shapes.size());
  parallel_for(count(shapes), [&](int i) {
    fits[i] =
        fitter.fit({.polynomial = shapes[i].first, .of = all, .constant = true}, shapes[i].second);
  });
  int best = 0;
  for (int i = 1; i < count(fits); ++i) {
    if (fits[i].error < 0.95 * fits[best].error) best = i;
  }
  return std::move(fits[best]);
}

std::vector<int> nonlinear_states(const Surrogate& surrogate, const FeatureContext& context,
                                  const Split& split) {
  FeatureSpec spec = surrogate.spec;
  if (spec.polynomial < 2) return spec.of;
  FeatureContext roomy = context;
  roomy.budget = kMostRegressors;
  const SurrogateFitter fitter(surrogate.model, roomy, split);
  // A state may go if that gives back little of what the monomials gained.
  const double allowed = surrogate.error + 0.01 * (1 - surrogate.error);
  for (const int state : surrogate.spec.of) {
    FeatureSpec fewer = spec;
    std::erase(fewer.of, state);
    if (!fewer.of.empty() &&
        fitter.fit(fewer, surrogate.model.kind() == Dynamics::bilinear).error <= allowed) {
      spec = fewer;
    }
  }
  return spec.of;
}

double rollout_error(const ModelData& plant, const Runs& runs, int horizon) {
  const Embedding& e = plant.embedding;
  const std::vector<Span> spans = some_windows(runs, horizon, 1000);
  Matrix s = gather(runs, spans, &Run::x, 0, e.size());
  double total = 0;
  for (int k = 0; k < horizon; ++k) {
    s = next_states(plant, s, gather(runs, spans, &Run::u, k, e.inputs));
    const Matrix errors =
        scaled({}, column_range(s, 0, e.measured) - gather(runs, spans, &Run::x, k + 1, e.measured),
               reciprocal(Values(plant.lifting.scale).first(e.measured)));
    // Capped, so that a few rollouts that diverge do not decide.
    for (const double error : errors.values()) total += std::abs(error) < 1 ? error * error : 1;
  }
  return std::sqrt(total / horizon / count(spans) / e.measured);
}

Runs stress_runs(const ModelData& plant, const Runs& runs, int horizon, int most) {
  const std::vector<Span> starts = some_windows(runs, 1, most);
  const Spread inputs = spread_of(runs, &Run::u);
  Matrix s = gather(runs, starts, &Run::x, 0, plant.embedding.size());
  Matrix u(s.rows(), plant.embedding.inputs);
  Runs result(starts.size(), {Matrix(horizon + 1, s.cols()), Matrix(horizon + 1, u.cols()), {}});
  Random random(0);
  for (int k = 0; k <= horizon; ++k) {
    for (int r = 0; r < s.rows(); ++r) {
      for (int i = 0; i < u.cols(); ++i) {
        // Runs differ in how long they hold a level, and half of the levels are extremes.
        if (k > 0 && random.below(std::max(1, horizon >> (r % 4))) > 0) continue;
        u(r, i) = inputs.least[i] + std::clamp(random.uniform(-0.5, 1.5), 0.0, 1.0) *
                                        (inputs.most[i] - inputs.least[i]);
      }
      set_block(result[r].x, k, 0, row_range(s, r, 1));
      set_block(result[r].u, k, 0, row_range(u, r, 1));
    }
    s = next_states(plant, s, u);
  }
  std::erase_if(result, [](const Run& run) { return !(max_abs(run.x) < 1e100); });
  return result;
}

}  // namespace keedmd::detail
