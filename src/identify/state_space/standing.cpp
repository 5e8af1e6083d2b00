#include "identify/state_space/standing.hpp"

#include <algorithm>
#include <cmath>

#include "identify/state_space/tuning.hpp"

namespace keedmd::detail {

Vector final_scores(const std::vector<Standing>& standings, const Records& records, bool feedback) {
  const double margins[] = {feedback ? tuning::kGrossRatio : tuning::kChanceRatio,
                            feedback ? kInfinity : tuning::kGrossRatio};
  Vector scores;
  for (const Standing& standing : standings) scores.push_back(standing.score);
  for (int e = 0; e < count(standings[0].errors); ++e) {
    const auto error = [&](const Standing& s) { return s.errors.values()[e] + tuning::kAmpleAccuracy; };
    const double least = error(std::ranges::min(standings, {}, error));
    for (int s = 0; s < count(scores); ++s) {
      scores[s] += rollout_weight(records) * records.samples() *
                   std::max(0.0, std::log(error(standings[s]) / least) - margins[e / records.outputs()]);
    }
  }
  return scores;
}

double rollout_weight(const Records& records) {
  const double rollouts = 1.0 * records.samples() / records.horizon;
  return rollouts / (rollouts + tuning::kAmpleRollouts);
}

double instability_charge(const Records& records, bool feedback) {
  return (feedback ? 1 : 10) * tuning::kClearGain * records.samples();
}

}  // namespace keedmd::detail
