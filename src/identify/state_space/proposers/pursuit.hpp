// A first guess of the paths from the inputs to one output.
#pragma once

#include <vector>

#include "identify/state_space/records.hpp"

namespace keedmd::detail {

/// A transfer function in the difference δ = z − 1, which keeps slow poles well apart (Middleton
/// and Goodwin, 1990). Its output is x_0, and δx_i = x_{i+1} + poles[i] x_0 + zeros[i] u, where u
/// is the input `delay` samples ago.
struct Path {
  int input = 0;
  int delay = 0;
  Vector poles{};
  Vector zeros{};
  bool has_zero = true;  ///< If not, all but the last of `zeros` are nil.
  double loading = 0;    ///< How much of its output's load enters its last row.
};

struct PursuitOptions {
  bool integrates = false;  ///< Whether the output is the sum of all the paths' past.
  /// The noise is taken to be a random walk under white noise, whose filter forgets at this rate.
  double memory = 0;
  std::vector<int> dead_time{};  ///< Empty, or the least delay of each input.
  int longest_delay = 0;         ///< Beyond that.
};

struct Pursuit {
  std::vector<Path> paths;
  double error = 0;  ///< The RMS one-step error that they leave.
};

/// Each path in turn takes the delay and the pair of poles, from a grid, that explain most of what
/// the others leave: matching pursuit (Mallat and Zhang, 1993). The records have one output.
Pursuit pursue_paths(const Records& records, const PursuitOptions& options);

}  // namespace keedmd::detail
