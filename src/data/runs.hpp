// Evenly sampled data, and the ways of cutting it up.
#pragma once

#include <cstdint>
#include <vector>

#include "keedmd/matrix.hpp"
#include "runtime/history.hpp"

namespace keedmd::detail {

using runtime::Embedding;

/// A stretch of one episode with no gap, sampled at the model's period. Row k of `u` leads from
/// row k of `x` to the next.
struct Run {
  Matrix x;
  Matrix u;
  Matrix reference;  ///< Empty if none was logged.
  int episode = 0;
  int first = 0;  ///< The first row's sample number in its episode.

  [[nodiscard]] int samples() const { return x.rows(); }
};
using Runs = std::vector<Run>;

/// k · dt, rounded so that it reads 0.07 rather than 0.07000000000000001.
inline double sample_time(int k, double dt) { return k / (1 / dt); }

Run slice(const Run& run, int first, int samples);
std::int64_t total_samples(const Runs& runs);
/// In samples.
int longest_run(const Runs& runs);

/// Replaces measurements by extended states, and everything by its deviation from the equilibrium.
/// The first `skip` samples of each run are dropped; it must be at least the embedding's warm-up.
Runs embed(const Runs& runs, const Embedding& embedding, double dt, const Vector& x_equilibrium,
           const Vector& u_equilibrium, int skip);

/// Rows start … start + steps of a run.
struct Span {
  int run = 0;
  int start = 0;
  int steps = 0;
};

/// Every stretch of `horizon` steps whose sample number is a multiple of `stride`.
std::vector<Span> windows(const Runs& runs, int horizon, int stride);
/// Stretches of `horizon` steps: all of them, or `most` that are spread evenly.
std::vector<Span> some_windows(const Runs& runs, int horizon, int most);
/// Every step once, in pieces that fit the cache.
std::vector<Span> chunks(const Runs& runs);

/// Evenly spread blocks of the runs, with about `most` samples in all; or everything.
Runs thinned(const Runs& runs, std::int64_t most, int horizon);

/// Statistics of each column.
struct Spread {
  Vector mean;
  Vector deviation;
  Vector least;
  Vector most;
};
Spread spread_of(const Runs& runs, Matrix Run::*field);

}  // namespace keedmd::detail
