#include "identify/state_space/standing.hpp"

#include <algorithm>
#include <cmath>

#include "identify/state_space/likelihood/refine.hpp"
#include "identify/state_space/tuning.hpp"

namespace keedmd::detail {

Vector final_scores(const std::vector<Standing>& standings, const Records& records, bool feedback) {
  Vector scores;
  for (const Standing& own : standings) {
    scores.push_back(own.score);
    for (int e = 0; e < count(own.errors); ++e) {
      const bool is_long = e >= records.outputs();
      double excess = 0;
      for (const Standing& other : standings) {
        if (is_long && feedback) break;
        const double margin = chance_margin(records, other.linear);
        const double ratio = (own.errors.values()[e] + tuning::kAmpleAccuracy) /
                             (other.errors.values()[e] + tuning::kAmpleAccuracy);
        excess = std::max(
            excess, std::log(ratio) - margin - (is_long || feedback ? tuning::kGrossRatio : 0));
      }
      scores.back() += rollout_weight(records) * records.samples() * excess;
    }
  }
  return scores;
}

double chance_margin(const Records& records, bool linear) {
  return tuning::kChanceRatio + (linear ? (1 - rollout_weight(records)) * tuning::kGrossRatio : 0);
}

double rollout_weight(const Records& records) {
  const double rollouts = 1.0 * records.samples() / records.horizon;
  return rollouts / (rollouts + tuning::kAmpleRollouts);
}

double hidden_charge(const Records& records, int positions) {
  return positions > 0 ? clear_gain(records) * records.outputs() : 0;
}

double instability_charge(const Records& records, bool feedback) {
  return (feedback ? 1 : 10) * clear_gain(records);
}

}  // namespace keedmd::detail
