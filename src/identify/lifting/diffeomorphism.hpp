// Learning c(x) = x + h(x), which makes the closed loop linear: dc/dt = A_cl c. This is line 3 of
// Algorithm 1 in Folkestad et al. (2020).
#pragma once

#include <cstdint>
#include <functional>

#include "base/progress.hpp"
#include "data/runs.hpp"
#include "identify/lifting/network.hpp"
#include "keedmd/fit.hpp"

namespace keedmd::detail {

/// Samples [y, d, e] and their loss, in the coordinates y = x / scale.
struct ConjugacyProblem {
  Matrix samples;
  ConjugacyLoss loss;
};

/// Rows [x, d] for about `most` steps. d = dx/dt − B (u − K x) is the closed loop's own motion,
/// whatever controller made the logs.
Matrix closed_loop_motion(const Runs& runs, const Nominal& nominal, double dt, int most);

/// The loss along that motion. The residual is relative to that of h = 0, and `penalty` weighs the
/// mean square of h / scale.
ConjugacyProblem any_input_problem(const Runs& runs, const Nominal& nominal, double dt,
                                   const Vector& scale, double penalty);

/// The paper's loss (its section V-A), in the states' own units. It takes the logs to come from u =
/// K (x − τ), with τ = 0 where no reference was logged, and `alpha` weighs Dh(0).
ConjugacyProblem paper_problem(const Runs& runs, const Nominal& nominal, double dt,
                               const Vector& scale, double alpha);

struct TrainedNetwork {
  Network network;
  Vector loss;  ///< The mean over each fiftieth of the training.
};

/// A network's error on held-out data.
using Validation = std::function<double(const Network&)>;

/// Adam on random batches. Counts one unit of progress. With a `validation`, it returns the last
/// network that was about as good as any, as early stopping would (Prechelt, 1998).
TrainedNetwork train_network(const ConjugacyProblem& problem, const NetworkOptions& options,
                             std::uint64_t seed, Progress& progress,
                             const Validation& validation = {});

}  // namespace keedmd::detail
