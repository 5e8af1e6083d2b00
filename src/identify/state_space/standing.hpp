// How the candidates that have come through the search, lifted or not, stand against each other.
#pragma once

#include <vector>

#include "identify/state_space/records.hpp"

namespace keedmd::detail {

struct Standing {
  double score;   ///< Of its one-step errors, with the charge for its complexity.
  Matrix errors;  ///< Of its rollouts, as `rollout_errors` gives them.
  bool linear = false;
};

/// One step hides a model's faults at low frequencies, and rollouts show them. But rollouts also
/// reward a model that explains the loads away or, under feedback, blames the inputs for them. So
/// each error adds to the score by what it exceeds another model's, beyond what those can explain.
Vector final_scores(const std::vector<Standing>& standings, const Records& records, bool feedback);

/// By how much chance may lower the logarithm of a model's rollout errors over the horizon. The
/// likelihood already gives the best linear model of a linear plant, so where rollouts are few, a
/// linear model with smaller errors has most likely explained the loads away.
double chance_margin(const Records& records, bool linear);

/// How much rollouts count beside the likelihood. It takes many to tell more than chance does.
double rollout_weight(const Records& records);

/// What a model with hidden states must gain. A machine that was declared by its `positions` has
/// their velocities for its state, and further states would know nothing of whole turns.
double hidden_charge(const Records& records, int positions);

/// What an unstable linear model must gain over a stable one. With no feedback to hold it, an
/// unstable plant would have left the range of its logs.
double instability_charge(const Records& records, bool feedback);

}  // namespace keedmd::detail
