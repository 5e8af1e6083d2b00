// Proposes linear models whose state the sensors give: the outputs themselves, or positions and
// their velocities. And gives any model loads.
#pragma once

#include <vector>

#include "identify/state_space/records.hpp"

namespace keedmd::detail {

struct PlainOptions {
  std::vector<int> dead_time;
  Matrix feedthrough{};  ///< Scaled as the records are. It may be empty.
  /// Whether the outputs are the positions of a machine whose velocities were not logged.
  bool second_order = false;
  /// Empty, or the user's [A B] in continuous time, on the model's states. The fit then learns only
  /// what differs from it, and keeps it wherever the logs do not say otherwise.
  Matrix nominal{};
  double dt = 0;
  int velocities = 0;  ///< How many of the outputs, the last ones, are the velocities of the first.
};

StateSpace plain_model(const Records& records, const PlainOptions& options);

/// Adds a load that acts as each shock does, and keeps those that pay.
StateSpace with_loads(StateSpace model, const Records& records);

}  // namespace keedmd::detail
