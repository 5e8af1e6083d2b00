// Whether a candidate's MPC does as well as the linear model's, on the surrogate plant.
#pragma once

#include "identify/selection/trial.hpp"

namespace keedmd::detail {

class ControlJudge {
 public:
  /// The other members need the set to have a surrogate.
  ControlJudge(const TrainingSet& set, const Trainer& trainer, Progress& progress);

  /// Sets the trial's `control_ratios`, if they are not yet known.
  bool approves(Trial& trial);
  /// Whether the surrogate is so much the better model that small differences count.
  [[nodiscard]] bool is_sure_of(const Trial& trial) const;
  /// More data can tip a rollout fit into another optimum, which predicts as well and controls
  /// worse.
  bool spoils(const Trial& chosen, const ModelData& refitted);

 private:
  Vector control_costs(const ModelData& model);
  Vector control_ratios(const ModelData& model);

  const TrainingSet& set_;
  const Trainer& trainer_;
  Progress& progress_;
  double plant_error_ = 0;
  double plant_held_out_error_ = 0;
  Matrix linear_;
  Vector linear_costs_;
};

}  // namespace keedmd::detail
