// A state-space model from regressions of one step: the start for the fit to rollouts.
#pragma once

#include <vector>

#include "identify/state_space/limits.hpp"
#include "identify/state_space/state_space.hpp"

namespace keedmd::detail {

/// An output that may be a velocity, and changes its sign in the logs.
struct Reversal {
  int output;
  double zero;  ///< As a deviation from the equilibrium.
};

/// What a nonlinear model may draw on, besides products of its states and inputs.
struct Vocabulary {
  std::vector<int> angles;           ///< Outputs that are declared to be angles,
  std::vector<int> possible_angles;  ///< and others that might be.
  Lifting lifting;                   ///< On the outputs.
  std::vector<int> features;         ///< Those of its features that may be borrowed, from 0.
  int positions = 0;  ///< The leading outputs of a mechanical plant, whose sines are in no doubt.
  Limits limits{};
  std::vector<Reversal> reversals{};
};

struct Structure {
  int outputs = 0;
  int hidden = 0;
  bool nonlinear = false;  ///< Whether to make room for nonlinear terms,
  int terms = 0;           ///< and the most that are chosen for each row.
  bool borrows = false;    ///< Whether the vocabulary's features are among them.
  bool stable = false;     ///< Whether to shrink a linear model's modes into the unit circle.
  bool friction = false;   ///< Whether a step at each reversal is offered.
};

/// Each row of `runs` holds the outputs and then at least `structure.hidden` estimates of hidden
/// states. `steps` are the samples to regress on.
StateSpace first_guess(const Runs& runs, const std::vector<Span>& steps, const Structure& structure,
                       const Vocabulary& vocabulary);

}  // namespace keedmd::detail
