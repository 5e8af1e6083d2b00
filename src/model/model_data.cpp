#include "model/model_data.hpp"

#include "base/check.hpp"
#include "data/columns.hpp"
#include "linalg/algebra.hpp"
#include "linalg/linear_systems.hpp"

namespace keedmd::detail {

Names state_names(const Columns& columns) {
  Names names = columns.measured();
  if (derives_velocity(columns)) {
    for (const std::string& position : columns.position) names.push_back(position + "_dot");
  }
  return names;
}

Names acting_names(const Columns& columns) {
  return concatenated(columns.input, columns.disturbance);
}

Embedding plain_embedding(const Columns& columns) {
  return {.measured = count(columns.measured()),
          .inputs = count(acting_names(columns)),
          .derive_velocity = derives_velocity(columns),
          .disturbances = count(columns.disturbance)};
}

void check_nominal(const Nominal& nominal, int states, int inputs) {
  if (!nominal.A.empty()) check_matrix("the nominal A", nominal.A, states, states);
  if (!nominal.B.empty()) check_matrix("the nominal B", nominal.B, states, inputs);
  if (!nominal.K.empty()) check_matrix("the nominal K", nominal.K, inputs, states);
  if (!nominal.x_equilibrium.empty()) check_vector("x_equilibrium", nominal.x_equilibrium, states);
  if (!nominal.u_equilibrium.empty()) check_vector("u_equilibrium", nominal.u_equilibrium, inputs);
}

ModelData nominal_model(const Nominal& nominal, double dt, const Columns& columns) {
  ModelData model;
  model.columns = columns;
  model.dt = dt;
  model.embedding = plain_embedding(columns);
  const int n = model.embedding.states();
  model.lifting = Lifting::identity(n, Vector(n, 1.0));
  model.transition = discretize(side_by_side(nominal.A, nominal.B), dt);
  model.nominal = nominal;
  model.range = stacked({as_row(model.lifting.lower), as_row(model.lifting.upper)});
  model.summary.method = "nominal";
  return model;
}

Model linear_like(const Model& like, Matrix transition) {
  ModelData model = ModelData::of(like);
  model.lifting = Lifting::identity(model.embedding.size(), model.lifting.scale);
  model.transition = std::move(transition);
  model.riccati_transition = {};
  model.multipliers = 0;
  model.nonlinear = {};
  model.observer = {};
  model.process_noise = {};
  model.sensor_noise = {};
  return ModelData::wrap(std::move(model));
}

Model equilibrium_predictor(const Model& like) {
  const int size = ModelData::of(like).embedding.size();
  return linear_like(like, Matrix(size, size + ModelData::of(like).embedding.inputs));
}

Matrix closed_loop(const Nominal& nominal, const Vector& scale) {
  return scaled(reciprocal(scale), nominal.A + nominal.B * nominal.K, scale);
}

}  // namespace keedmd::detail
