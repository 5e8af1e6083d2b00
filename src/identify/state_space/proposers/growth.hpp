// Proposes nonlinear models, by adding products or tanh units to a model that has been refined.
#pragma once

#include <cstdint>
#include <vector>

#include "identify/state_space/records.hpp"

namespace keedmd::detail {

/// What is known of the outputs, which says what a nonlinear model may draw on.
struct Vocabulary {
  std::vector<int> angles{};           ///< Outputs that are declared to be angles,
  std::vector<int> possible_angles{};  ///< and others that might be.
  int positions = 0;                   ///< The leading outputs of a mechanical plant.
  /// For each output, the scaled value at which it would reverse if it were a velocity, or NaN.
  Vector reversals{};
};

/// Adds the products that the likelihood pulls for most, refines and prunes, for as long as that
/// pays. The factors are states, inputs, sines and cosines, steps of friction and the user's own.
StateSpace with_products(StateSpace model, const Records& records, const Vocabulary& vocabulary);

/// With as many tanh units as a model may have. The new ones are yet to be refined.
StateSpace with_all_units(StateSpace model, const Records& records, const Vocabulary& vocabulary,
                          std::uint64_t seed);

/// Adds tanh units, ever more at a time, for as long as that pays. It gives up on the score
/// `to_beat` once that is clearly out of reach.
StateSpace with_units(StateSpace model, const Records& records, const Vocabulary& vocabulary,
                      double to_beat, std::uint64_t seed);

}  // namespace keedmd::detail
