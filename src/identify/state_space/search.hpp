// Asks each proposer in turn for its candidates, and keeps the one with the best score.
#pragma once

#include <optional>
#include <vector>

#include "base/progress.hpp"
#include "identify/state_space/proposers/growth.hpp"
#include "identify/state_space/proposers/plain.hpp"

namespace keedmd::detail {

/// Whether these options call for a search.
bool fits_state_space(const FitOptions& options);

struct SearchResult {
  StateSpace model;     ///< Fitted to all the records.
  double rollouts = 0;  ///< How much their rollouts counted.
  std::vector<Score> tried{};
};

SearchResult search_state_space(const TrainingSet& set, const Records& records,
                                const FitOptions& options, Progress& progress);

/// The winner, fitted again without one fold of the records.
StateSpace without_fold(const SearchResult& result, const Records& records, int fold);

}  // namespace keedmd::detail
