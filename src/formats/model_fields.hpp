// The keys of model.json, listed once for reading, writing and Python.
#pragma once

#include "model/model_data.hpp"

namespace keedmd {

template <class Archive>
void fields(Archive& field, Columns& columns) {
  field("state", columns.state);
  field("position", columns.position);
  field("velocity", columns.velocity);
  field("input", columns.input);
  field("reference", columns.reference);
  field("angle", columns.angle);
  field("time", columns.time);
  field("time_unit", columns.time_unit);
  field("episode", columns.episode);
  field("disturbance", columns.disturbance);
}

template <class Archive>
void fields(Archive& field, Nominal& nominal) {
  field("A", nominal.A);
  field("B", nominal.B);
  field("K", nominal.K);
  field("x_equilibrium", nominal.x_equilibrium);
  field("u_equilibrium", nominal.u_equilibrium);
}

template <class Archive>
void fields(Archive& field, Score& score) {
  field("name", score.name);
  field("rmse", score.rmse);
  field("error", score.error);
}

template <class Archive>
void fields(Archive& field, Eigenfunction& function) {
  field("eigenvalue", function.eigenvalue);
  field("powers", function.powers);
  field("residual", function.residual);
}

template <class Archive>
void fields(Archive& field, Summary& summary) {
  field("method", summary.method);
  field("recipe", summary.recipe);
  field("description", summary.description);
  field("seed", summary.seed);
  field("horizon", summary.horizon);
  field("samples", summary.samples);
  field("held_out_windows", summary.held_out_windows);
  field("held_out", summary.held_out);
  field("candidates", summary.candidates);
  field("eigenfunctions", summary.eigenfunctions);
  field("training_loss", summary.training_loss);
  field("invertible_fraction", summary.invertible_fraction);
  field("noise", summary.noise);
  field("notes", summary.notes);
  field("warnings", summary.warnings);
}

namespace detail {

template <class Archive>
void fields(Archive& field, Network& network) {
  field("hidden_layers", network.hidden_layers);
  field("width", network.width);
  field("weights", network.weights);
}

template <class Archive>
void fields(Archive& field, NonlinearMap& map) {
  field("lower", map.lower);
  field("upper", map.upper);
  field("centre", map.centre);
  field("gain", map.gain);
  field("angles", map.angles);
  field("borrowed", map.borrowed);
  field("unit_weights", map.unit_weights);
  field("factors", map.factors);
  field("row_starts", map.row_starts);
  field("entries", map.entries);
  field("coefficients", map.coefficients);
}

/// A model as its file holds it.
struct StoredModel {
  ModelData data;
  Matrix A;
  Matrix B;
  std::vector<Matrix> N;
  std::vector<std::vector<int>> products;  ///< a, b, c, d, sign, scale
};

template <class Archive>
void fields(Archive& field, StoredModel& stored) {
  ModelData& data = stored.data;
  field("columns", data.columns);
  field("dt", data.dt);
  field("output_delays", data.embedding.output_delays);
  field("input_delays", data.embedding.input_delays);
  field("nominal", data.nominal);
  field("training_range", data.range);
  field("summary", data.summary);
  field.object("lifting", [&](Archive& part) {
    Lifting& lifting = data.lifting;
    part("feature_names", lifting.feature_names);
    part("lower", lifting.lower);
    part("upper", lifting.upper);
    part("scale", lifting.scale);
    part("network", lifting.network);
    part("projection", lifting.projection);
    part("angles", lifting.angles);
    part("centres", lifting.centres);
    part("sharpness", lifting.sharpness);
    part("custom", lifting.custom.names);
    part("products", stored.products);
    part("constant", lifting.constant);
  });
  field("A", stored.A);
  field("B", stored.B);
  field("N", stored.N);
  field("dmdc", data.dmdc);
  field("riccati_transition", data.riccati_transition);
  field("input_range", data.input_range);
  field("hidden_states", data.embedding.hidden);
  field("dead_time", data.dead_time);
  field("feedthrough", data.feedthrough);
  field("observer", data.observer);
  field("error_by_step", data.error_by_step);
  field("frontiers", data.frontiers);
  field("nonlinear", data.nonlinear);
  field("feedback", data.feedback);
  field("loads", data.embedding.loads);
  field("process_noise", data.process_noise);
  field("sensor_noise", data.sensor_noise);
}

}  // namespace detail
}  // namespace keedmd
