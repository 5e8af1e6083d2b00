#include "model/consistency.hpp"

#include <algorithm>

#include "base/check.hpp"
#include "data/columns.hpp"
#include "linalg/algebra.hpp"
#include "linalg/decompose.hpp"

namespace keedmd::detail {
namespace {

void check_summary(const Summary& summary, int measured, int states) {
  check_range("summary.horizon", summary.horizon, 0, kMaxHorizon);
  for (const std::vector<Score>* scores : {&summary.held_out, &summary.candidates}) {
    for (const Score& score : *scores) check_length("a score's rmse", score.rmse, measured);
  }
  for (const Eigenfunction& function : summary.eigenfunctions) {
    if (count(function.powers) != states) fail("an eigenfunction must have {} powers", states);
  }
  if (!summary.noise.empty()) check_length("summary.noise", summary.noise, measured);
}

void check_process(const ModelData& model) {
  const Embedding& e = model.embedding;
  if (!model.dead_time.empty() && count(model.dead_time) != e.inputs) {
    fail("dead_time must have {} entries, or none", e.inputs);
  }
  for (const int samples : model.dead_time) check_range("a dead time", samples, 0, kMaxDeadTime);
  if (!model.feedthrough.empty())
    check_matrix("feedthrough", model.feedthrough, e.measured, e.inputs);
  if (!model.observer.empty() || e.hidden > 0)
    check_matrix("observer", model.observer, e.size(), e.measured);
  if (!model.process_noise.empty() || !model.sensor_noise.empty()) {
    check_matrix("observer", model.observer, e.size(), e.measured);
    check_matrix("process_noise", model.process_noise, e.size(), e.size());
    for (const double variance : diagonal_of(model.process_noise))
      check_range("a variance in process_noise", variance, 0, kInfinity);
    // With a trace added for rounding, a covariance has a Cholesky factor.
    const Matrix correlations = unit_diagonal(model.process_noise);
    if (max_abs(correlations - transpose(correlations)) > 1e-6 ||
        !inverse_cholesky(correlations + 1e-6 * Matrix::identity(e.size())))
      fail("process_noise must be symmetric and positive semidefinite");
    check_vector("sensor_noise", model.sensor_noise, e.measured);
    for (const double noise : model.sensor_noise) check_positive("an entry of sensor_noise", noise);
  }
  if (!model.input_range.empty()) check_matrix("input_range", model.input_range, 2, e.inputs);
  if (!model.frontiers.empty())
    check_matrix("frontiers", model.frontiers, e.measured, e.measured + 2);
  if (!model.error_by_step.empty() && model.error_by_step.cols() != e.measured) {
    fail("error_by_step must have {} columns", e.measured);
  }
}

void check_indices(std::string_view name, const std::vector<int>& indices, int end) {
  for (const int index : indices)
    check_range(fmt::format("an entry of {}", name), index, 0, end - 1);
}

// The limits to which a part of the model clips its variables.
void check_clipping(std::string_view part, const Vector& lower, const Vector& upper, int size) {
  check_length(fmt::format("{}.lower", part), lower, size);
  check_length(fmt::format("{}.upper", part), upper, size);
  for (int i = 0; i < size; ++i) {
    if (!(lower[i] <= upper[i])) fail("{0}.lower must not exceed {0}.upper", part);
  }
}

}  // namespace

void check_description(const ModelData& model) {
  check_columns(model.columns);
  check_positive("dt", model.dt);
  const Embedding& embedding = model.embedding;
  check_range("output_delays", embedding.output_delays, 0, kMaxDelays);
  check_range("input_delays", embedding.input_delays, 0, kMaxDeadTime);
  check_range("hidden_states", embedding.hidden, 0, kMaxStates);
  check_range("loads", embedding.loads, 0, embedding.hidden);
  check_process(model);
  const int n = embedding.states();
  const int m = embedding.inputs;
  const Nominal& nominal = model.nominal;
  check_nominal(nominal, n, m);
  if (nominal.A.empty() || nominal.B.rows() != n || nominal.B.cols() != m ||
      nominal.K.rows() != m || nominal.K.cols() != n || nominal.x_equilibrium.empty() ||
      count(nominal.u_equilibrium) != m) {
    fail("the nominal model is incomplete");
  }
  if (model.range.rows() != 2 || model.range.cols() != n) fail("training_range must be 2 x {}", n);
  if (!model.dmdc.empty()) check_matrix("dmdc", model.dmdc, embedding.size(), embedding.size() + m);
  check_summary(model.summary, embedding.measured, n);
}

void check_lifting(const Lifting& lifting, int states) {
  check_length("lifting.scale", lifting.scale, states);
  for (const double scale : lifting.scale) check_positive("an entry of lifting.scale", scale);
  check_clipping("lifting", lifting.lower, lifting.upper, states);

  const Network& network = lifting.network;
  check_range("lifting.network.hidden_layers", network.hidden_layers, 0, 16);
  check_range("lifting.network.width", network.width, network.hidden_layers > 0 ? 1 : 0, 1024);
  check_vector("lifting.network.weights", network.weights,
               static_cast<int>(network.weight_count(states)));
  if (lifting.projection.rows() > 0)
    check_matrix("lifting.projection", lifting.projection, states, states);
  check_indices("lifting.angles", lifting.angles, states);
  if (lifting.centres.rows() > 0) {
    check_matrix("lifting.centres", lifting.centres, lifting.centres.rows(), states);
    check_vector("lifting.sharpness", lifting.sharpness, states);
  }

  check_range("the lifted dimension", lifting.size(), 1, kMaxLifted);
  int known = lifting.pool_size() - count(lifting.products) - (lifting.constant ? 1 : 0);
  for (const runtime::Product& p : lifting.products) {
    if (std::max({p.a, p.b, p.c, p.d}) >= known++)
      fail("lifting.products may use earlier features only");
  }
  if (count(lifting.feature_names) != lifting.view().features()) {
    fail("lifting.feature_names must have {} entries", lifting.view().features());
  }
}

void check_nonlinear_map(const ModelData& model) {
  const NonlinearMap& map = model.nonlinear;
  if (map.empty()) return;
  const int states = model.embedding.size();
  const int variables = states + model.embedding.inputs;
  check_clipping("nonlinear", map.lower, map.upper, variables);
  check_vector("nonlinear.centre", map.centre, variables);
  check_vector("nonlinear.gain", map.gain, variables);
  check_vector("nonlinear.coefficients", map.coefficients, count(map.entries));
  if (count(map.row_starts) != states + 1 || map.row_starts.front() != 0 ||
      map.row_starts.back() != count(map.entries) ||
      !std::is_sorted(map.row_starts.begin(), map.row_starts.end())) {
    fail("nonlinear.row_starts must ascend from 0 to {} in {} entries", map.entries.size(),
         states + 1);
  }
  const runtime::NonlinearMap<double> view = map.view();
  check_range("the number of nonlinear features", view.pool_size(), 1, 4 * kMaxLifted);
  check_indices("nonlinear.angles", map.angles, states);
  check_indices("nonlinear.borrowed", map.borrowed, model.lifting.size());
  check_indices("nonlinear.entries", map.entries, view.pool_size());
  if (view.units > 0)
    check_matrix("nonlinear.unit_weights", map.unit_weights, view.arguments() + 1, view.units);
  if (map.factors.size() % 2 != 0) fail("nonlinear.factors must hold pairs");
  for (int f = 0; f < count(map.factors); ++f) {
    const int earlier = view.products_at() + f / 2;
    check_range("an entry of nonlinear.factors", map.factors[f], 0, earlier - 1);
  }
  for (int i = 0; i < states; ++i) {
    for (int t = map.row_starts[i] + 1; t < map.row_starts[i + 1]; ++t) {
      if (map.entries[t] <= map.entries[t - 1]) fail("nonlinear.entries must ascend in each row");
    }
  }
}

}  // namespace keedmd::detail
