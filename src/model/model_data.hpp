// What a `Model` holds.
#pragma once

#include <memory>
#include <utility>

#include "data/runs.hpp"
#include "keedmd/model.hpp"
#include "model/lifting.hpp"
#include "model/nonlinear_map.hpp"
#include "runtime/dynamics.hpp"

namespace keedmd::detail {

struct ModelData {
  Columns columns;
  double dt = 0;
  Embedding embedding;
  Lifting lifting;
  Matrix transition;    ///< [A B N_1 … ]
  int multipliers = 0;  ///< How many N there are.
  Nominal nominal;      ///< Complete.
  Matrix range;
  Matrix input_range;  ///< 2 × inputs, in the training data. Empty if it is not known.
  Matrix dmdc;  ///< [A B] of a plain linear fit, for reports and terminal costs. May be empty.
  /// Empty, or a transition on the same lifting that suits a Riccati terminal cost better.
  Matrix riccati_transition;
  Summary summary;

  /// If there is one, it predicts and controls, and the lifted model is only its companion.
  NonlinearMap nonlinear;

  /// Empty, or for each input the samples by which it acts late. The dynamics and the embedding see
  /// only the inputs that act.
  std::vector<int> dead_time;

  /// Empty, or the gain L (extended × measured) of the state estimate ŝ = s⁻ + L (y − s⁻'s head),
  /// where s⁻ is the model's step from the last estimate. It then stands in for `runtime::History`.
  Matrix observer;

  /// Both empty, or the covariance of what the extended state gains in a step and the standard
  /// deviation of each sensor's noise. `observer` is then the steady Kalman gain.
  Matrix process_noise;
  Vector sensor_noise;

  /// Empty, or D (measured × inputs): a logged sample is the state plus D (u_k − u_{k−1}). So the
  /// state is the output just before the input changes, which is what a controller measures.
  Matrix feedthrough;

  bool feedback = false;  ///< Whether the inputs in the logs were seen to answer the outputs.

  /// The held-out RMSE, steps ahead × measured. Empty if it is not known.
  Matrix error_by_step;

  /// Empty, or for each measured state a row [c, least, most]. c · x is that state's deviation from
  /// the equilibrium less its regression on the others', and the logs keep it between those two.
  Matrix frontiers;

  static const ModelData& of(const Model& model) { return *model.data_; }
  static Model wrap(ModelData data) {
    return Model(std::make_shared<const ModelData>(std::move(data)));
  }

  [[nodiscard]] Dynamics kind() const {
    if (!nonlinear.empty()) return Dynamics::nonlinear;
    return multipliers > 0 ? Dynamics::bilinear : Dynamics::linear;
  }

  /// Sets which regressors the lifted model has.
  void set_lifted_dynamics(Dynamics kind) {
    multipliers = kind == Dynamics::bilinear ? embedding.inputs * (1 + embedding.input_delays) : 0;
  }

  [[nodiscard]] runtime::Dynamics<double> lifted_dynamics() const {
    return {lifting.size(), embedding.inputs, multipliers, embedding.past_inputs_at(),
            transition.data()};
  }
};

/// The measured columns, and a name for each derived velocity.
Names state_names(const Columns& columns);

/// The inputs, and then the disturbances.
Names acting_names(const Columns& columns);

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
