// A model in the place of the plant.
#pragma once

#include "control/closed_loop.hpp"
#include "model/observer.hpp"

namespace keedmd::detail {

/// Its state is x in the logs' own units, then the rest of the extended state, and then the inputs
/// that have yet to act. The model must outlive it, and it serves one thread.
class SimulatedPlant {
 public:
  explicit SimulatedPlant(const Model& model);

  /// It refers to this object.
  Plant plant();

  /// The state of a plant that has long been at the measurement y, under the inputs and
  /// disturbances u.
  Vector at_rest(Values y, Values u);

  /// How far the measurements move from there in one step.
  Vector drift(Values y, Values u);

 private:
  Vector step(Values state, Values u);

  const Model& model_;
  const ModelData& data_;
  std::vector<int> dead_time_;
  Stepper stepper_;
  Observer observer_;
};

}  // namespace keedmd::detail
