#include "control/step_cost.hpp"

#include <algorithm>

#include "base/check.hpp"

namespace keedmd::detail {
namespace {

constexpr double kTanhOperations = 15;

double state_size(const ModelData& model) {
  return model.nonlinear.empty() ? model.lifting.size() : model.embedding.size();
}

double lifting_operations(const Lifting& lifting) {
  return count(lifting.network.weights) + 4.0 * lifting.size() +
         kTanhOperations * lifting.network.hidden_layers * lifting.network.width +
         2.0 * lifting.centres.rows() * lifting.states();
}

double advance_operations(const ModelData& model) {
  if (model.nonlinear.empty()) return count(model.transition.values());
  const runtime::NonlinearMap<double> map = model.nonlinear.view();
  return count(model.nonlinear.entries) + map.pool_size() +
         map.units * (map.arguments() + kTanhOperations) +
         (map.borrowed > 0 ? lifting_operations(model.lifting) : 0);
}

double tangent_operations(const ModelData& model) {
  if (model.nonlinear.empty()) return 2 * advance_operations(model);
  const runtime::NonlinearMap<double> map = model.nonlinear.view();
  const double row = map.pool_size() + 2 * map.products + map.units * map.arguments();
  const int curved_rows = model.embedding.states() + model.embedding.hidden;
  return advance_operations(model) + curved_rows * row +
         (map.borrowed > 0 ? 2 * model.lifting.states() * lifting_operations(model.lifting) : 0);
}

double riccati_operations(const ModelData& model, int horizon) {
  const double n = state_size(model);
  const double width = 1 + n + model.embedding.controls();
  return horizon * n * width * (n + width);
}

double condensing_operations(const ModelData& model, int horizon) {
  const double n = state_size(model);
  const double variables = horizon * model.embedding.controls();
  return horizon * n * n * variables / 2 +
         (horizon * model.embedding.states() + variables) * variables * variables / 6;
}

}  // namespace

runtime::Elimination cheapest_elimination(const ModelData& model, int horizon) {
  if (model.kind() == Dynamics::linear) return runtime::Elimination::once;
  // Multiple shooting needs the planned states, which only the Riccati recursion gives.
  const bool condense = model.nonlinear.empty() &&
                        condensing_operations(model, horizon) < riccati_operations(model, horizon);
  return condense ? runtime::Elimination::condensing : runtime::Elimination::riccati;
}

// From rehearsals of a dozen plants, searches included, on the machine of docs/benchmarks.md. A
// nonlinear step works on short rows, so each stage has an overhead and the arithmetic is slower.
double step_microseconds(const ModelData& model, int horizon) {
  const double operations = step_operations(model, horizon);
  return model.nonlinear.empty() ? operations / 8000 : 0.4 * horizon + operations / 3000;
}

double step_operations(const ModelData& model, int horizon) {
  const int controls = model.embedding.controls();
  const int skipped =
      model.dead_time.empty() || controls == 0
          ? 0
          : *std::min_element(model.dead_time.begin(), model.dead_time.begin() + controls);
  const double start = skipped * advance_operations(model) +
                       (model.nonlinear.empty() ? lifting_operations(model.lifting) : 0);
  const runtime::Elimination elimination = cheapest_elimination(model, horizon);
  if (elimination == runtime::Elimination::once) {
    const double previews = horizon * (model.embedding.states() + model.embedding.inputs);
    return start + (state_size(model) + previews) * horizon * controls;
  }
  return start + horizon * tangent_operations(model) +
         (elimination == runtime::Elimination::riccati ? riccati_operations(model, horizon)
                                                       : condensing_operations(model, horizon));
}

}  // namespace keedmd::detail
