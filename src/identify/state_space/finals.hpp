// The end of the search: its leaders meet the records that it did not see, and their rollouts.
#pragma once

#include <cstdint>
#include <vector>

#include "identify/state_space/proposers/growth.hpp"

namespace keedmd::detail {

/// A candidate that has been refined.
struct Entry {
  StateSpace model;
  Matrix errors;        ///< Of its rollouts.
  double rollouts = 0;  ///< How much they counted in its fit.
  double score = 0;     ///< Beside the others.
};

struct Finals {
  const Records& searched;  ///< The entries were refined on these,
  const Records& all;       ///< which are a share of these.
  bool feedback;
  const Vocabulary& vocabulary;
  std::uint64_t seed;
};

/// The best entry, fitted to all the records. Throws `Error` if none has finite errors.
Entry hold_finals(std::vector<Entry> entries, const Finals& finals);

}  // namespace keedmd::detail
