// Which models are worth trying, given what the user has fixed.
#pragma once

#include <vector>

#include "identify/selection/trainer.hpp"

namespace keedmd::detail {

/// DMDc: the plain least-squares linear model.
inline const Candidate kLinear{};

/// What the paper's recipe, or the method dmdc, prescribes.
std::vector<Candidate> prescribed_candidates(const TrainingSet& set, const FitOptions& options);

/// The liftings to compare first, simplest first, each at the usual ridge and penalty.
std::vector<Candidate> first_candidates(const TrainingSet& set, const FitOptions& options);

/// The candidate with a constant term; with other ridges, and as a `one_step` regression; with
/// other penalties on h; or, if its rollout fit was brief, with a long one. What the user has fixed
/// stays.
std::vector<Candidate> with_constant(Candidate candidate, const FitOptions& options);
std::vector<Candidate> other_regularizations(const Candidate& candidate, const FitOptions& options);
std::vector<Candidate> other_penalties(const Candidate& candidate, const FitOptions& options);
std::vector<Candidate> with_more_effort(const Candidate& candidate, const FitOptions& options);

/// The same lifting, with every row regressed on one step.
Candidate one_step(Candidate candidate);

}  // namespace keedmd::detail
