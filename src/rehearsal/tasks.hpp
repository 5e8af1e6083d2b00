// What a rehearsal asks of the controller: where it starts, and what it follows.
#pragma once

#include <vector>

#include "keedmd/rehearse.hpp"
#include "rehearsal/stand_ins.hpp"

namespace keedmd::detail {

struct Task {
  Schedule schedule;  ///< Its reference has a row at least, and its forecast no NaN.
  int steps = 0;
  std::vector<Vector> starts;  ///< Measurements.
  std::vector<Vector> held;    ///< For each start, the inputs and disturbances that went before.
};

/// The user's task, with whatever it leaves out made up from the logs. Throws `Error` if a shape is
/// wrong.
Task plan_task(const Model& model, const Cast& cast, const MpcOptions& mpc, int horizon,
               const RehearseOptions& options);

}  // namespace keedmd::detail
