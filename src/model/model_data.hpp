// What a `Model` holds.
#pragma once

#include <memory>
#include <utility>

#include "data/runs.hpp"
#include "keedmd/model.hpp"
#include "model/lifting.hpp"
#include "runtime/dynamics.hpp"

namespace keedmd::detail {

struct ModelData {
  Columns columns;
  double dt = 0;
  Embedding embedding;
  Lifting lifting;
  Matrix transition;  ///< [A B N_1 … ]
  bool bilinear = false;
  Nominal nominal;  ///< Complete.
  Matrix range;
  Matrix dmdc;  ///< [A B] of a plain linear fit, for reports and terminal costs. May be empty.
  Summary summary;

  static const ModelData& of(const Model& model) { return *model.data_; }
  static Model wrap(ModelData data) {
    return Model(std::make_shared<const ModelData>(std::move(data)));
  }

  [[nodiscard]] runtime::Dynamics<double> dynamics() const {
    return {lifting.size(), embedding.inputs,
            bilinear ? embedding.inputs * (1 + embedding.input_delays) : 0,
            embedding.past_inputs_at(), transition.data()};
  }
};

/// The measured columns, and a name for each derived velocity.
Names state_names(const Columns& columns);

/// The embedding of these columns with no delays.
Embedding plain_embedding(const Columns& columns);

/// Throws `Error` if a part that is given does not suit these sizes.
void check_nominal(const Nominal& nominal, int states, int inputs);

/// The complete nominal model, discretised.
ModelData nominal_model(const Nominal& nominal, double dt, const Columns& columns);

/// A linear model with the columns, period, delays and equilibrium of `like`.
Model linear_like(const Model& like, Matrix transition);
/// The one that always predicts the equilibrium.
Model equilibrium_predictor(const Model& like);

/// A + B K, for the states divided by `scale`.
Matrix closed_loop(const Nominal& nominal, const Vector& scale = {});

}  // namespace keedmd::detail
