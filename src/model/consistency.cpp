#include "model/consistency.hpp"

#include <algorithm>

#include "base/check.hpp"
#include "data/columns.hpp"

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

}  // namespace

void check_description(const ModelData& model) {
  check_columns(model.columns);
  check_positive("dt", model.dt);
  const Embedding& embedding = model.embedding;
  check_range("output_delays", embedding.output_delays, 0, kMaxDelays);
  check_range("input_delays", embedding.input_delays, 0, kMaxDelays);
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
  check_length("lifting.lower", lifting.lower, states);
  check_length("lifting.upper", lifting.upper, states);
  for (int i = 0; i < states; ++i) {
    if (!(lifting.lower[i] <= lifting.upper[i]))
      fail("lifting.lower must not exceed lifting.upper");
  }

  const Network& network = lifting.network;
  check_range("lifting.network.hidden_layers", network.hidden_layers, 0, 16);
  check_range("lifting.network.width", network.width, network.hidden_layers > 0 ? 1 : 0, 1024);
  check_length("lifting.network.weights", network.weights,
               static_cast<int>(network.weight_count(states)));
  check_finite("lifting.network.weights", network.weights);
  if (lifting.projection.rows() > 0)
    check_matrix("lifting.projection", lifting.projection, states, states);
  for (const int angle : lifting.angles)
    check_range("an entry of lifting.angles", angle, 0, states - 1);
  if (lifting.centres.rows() > 0) {
    check_matrix("lifting.centres", lifting.centres, lifting.centres.rows(), states);
    check_length("lifting.sharpness", lifting.sharpness, states);
    check_finite("lifting.sharpness", lifting.sharpness);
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

}  // namespace keedmd::detail
