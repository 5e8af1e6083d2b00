#include "identify/nominal/surrogate.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "base/check.hpp"
#include "base/parallel.hpp"
#include "data/columns.hpp"
#include "identify/score.hpp"
#include "identify/tuning.hpp"
#include "linalg/algebra.hpp"
#include "model/products.hpp"
#include "model/rollout.hpp"

namespace keedmd::detail {
namespace {

class SurrogateFitter {
 public:
  SurrogateFitter(const ModelData& model_template, FeatureContext context, const Split& split)
      : model_template_(model_template),
        context_(with_room(std::move(context), model_template.embedding)),
        training_(thinned(split.training, tuning::kRegressionSamples, 1)),
        held_out_(split.held_out),
        steps_(some_windows(held_out_, 1, tuning::kRegressionSamples / (kFolds - 1))),
        affine_(step_errors(regress(kAffine, Dynamics::linear))) {}

  // The merit is infinite if the data are too few for so many coefficients.
  [[nodiscard]] Surrogate fit(const FeatureSpec& spec, Dynamics dynamics) const {
    Surrogate result{regress(spec, dynamics), spec, kInfinity};
    if (result.model.transition.empty()) return result;
    const Vector errors = step_errors(result.model);
    result.merit = charged(std::sqrt(dot(errors, reciprocal(affine_)) / count(errors)),
                           result.model.lifted_dynamics().columns());
    return result;
  }

 private:
  static FeatureContext with_room(FeatureContext context, const Embedding& embedding) {
    context.budget = tuning::kSurrogateRegressors - embedding.size() - embedding.inputs;
    return context;
  }

  // The features' own rows are left at zero, since they are computed afresh at each step.
  [[nodiscard]] ModelData regress(const FeatureSpec& spec, Dynamics dynamics) const {
    ModelData model = model_template_;
    model.set_lifted_dynamics(dynamics);
    model.transition = {};
    set_lifting(model, spec, context_, {}, training_);
    const auto most = std::min<std::int64_t>(
        tuning::kSurrogateRegressors, total_samples(training_) / tuning::kSamplesPerRegressor);
    if ((spec.polynomial < 2 && dynamics == Dynamics::linear) ||
        model.lifted_dynamics().columns() <= most) {
      model.transition =
          regress_freely(model, {moments_of(model, training_, model.embedding.size())},
                         {.ridge = tuning::kSurrogateRidge});
    }
    return model;
  }

  // The mean squares, for the states that forces act on.
  [[nodiscard]] Vector step_errors(const ModelData& model) const {
    constexpr double kRounding = 1e-7;  // Of the spread. Smaller errors are all alike.
    const Matrix errors =
        next_states(model, gather(held_out_, steps_, &Run::x, 0, model.embedding.size()),
                    gather(held_out_, steps_, &Run::u, 0, model.embedding.inputs)) -
        gather(held_out_, steps_, &Run::x, 1, model.embedding.size());
    Vector result;
    for (int i = count(model.columns.position); i < model.embedding.states(); ++i) {
      const Vector error = column(errors, i);
      result.push_back(dot(error, error) / count(error) +
                       std::pow(kRounding * context_.scale[i], 2));
    }
    return result;
  }

  const ModelData& model_template_;
  FeatureContext context_;
  Runs training_;
  const Runs& held_out_;
  std::vector<Span> steps_;
  Vector affine_;
};

}  // namespace

Surrogate fit_surrogate(const ModelData& model_template, const FeatureContext& context,
                        const Split& split) {
  FeatureSpec spec{.monomial_states = std::vector<int>(model_template.embedding.states()),
                   .angles = angle_indices(model_template.columns),
                   .constant = true};
  std::iota(spec.monomial_states.begin(), spec.monomial_states.end(), 0);
  const int variables = count(spec.monomial_states) + count(spec.angles);
  std::vector<std::pair<FeatureSpec, Dynamics>> shapes;
  for (const int degree : tuning::kDegrees) {
    if (degree > 2 && monomial_count(variables, degree) > tuning::kSurrogateRegressors) break;
    spec.polynomial = degree;
    shapes.emplace_back(spec, Dynamics::linear);
    if (model_template.embedding.inputs > 0) shapes.emplace_back(spec, Dynamics::bilinear);
  }
  const SurrogateFitter fitter(model_template, context, split);
  std::vector<Surrogate> fits(shapes.size());
  parallel_for(count(shapes),
               [&](int i) { fits[i] = fitter.fit(shapes[i].first, shapes[i].second); });
  return std::move(*std::ranges::min_element(fits, {}, &Surrogate::merit));
}

Surrogate fit_surrogate(const ModelData& model_template, const FeatureContext& context,
                        const Split& split, const FeatureSpec& spec, Dynamics dynamics) {
  Surrogate surrogate = SurrogateFitter(model_template, context, split).fit(spec, dynamics);
  return surrogate.model.transition.empty() ? fit_surrogate(model_template, context, split)
                                            : surrogate;
}

double relifted_error(const ModelData& model, const Runs& runs, int horizon, const Vector& spread) {
  const int windows = std::min(tuning::kScoredWindows, tuning::kRegressionSamples / horizon + 1);
  return score_of("", {held_out_errors(model, runs, horizon, 1, windows)}, spread).error;
}

// Backward elimination, one state at a time.
std::vector<int> nonlinear_states(const Surrogate& surrogate, const FeatureContext& context,
                                  const Split& split) {
  FeatureSpec spec = surrogate.spec;
  if (spec.polynomial < 2) return spec.monomial_states;
  const SurrogateFitter fitter(surrogate.model, context, split);
  double merit = surrogate.merit;
  for (const int state : surrogate.spec.monomial_states) {
    if (std::ranges::count(spec.angles, state) > 0) continue;
    FeatureSpec fewer = spec;
    std::erase(fewer.monomial_states, state);
    if (fewer.monomial_states.empty()) break;
    if (const double less = fitter.fit(fewer, surrogate.model.kind()).merit; less <= merit) {
      spec = fewer;
      merit = less;
    }
  }
  return spec.monomial_states;
}

}  // namespace keedmd::detail
