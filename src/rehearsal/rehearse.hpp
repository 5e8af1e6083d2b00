// The steps of a rehearsal, for a caller that tries several controllers on the same stand-ins.
#pragma once

#include "keedmd/rehearse.hpp"
#include "rehearsal/stand_ins.hpp"

namespace keedmd::detail {

Rehearsal rehearse_on(const Cast& cast, const Model& model, MpcOptions mpc,
                      const RehearseOptions& options, Progress& progress);

/// Whether an `Mpc` can be set up with these options.
bool accepts_options(const Model& model, const MpcOptions& options);

/// The options that `mpc_template` writes.
MpcOptions starting_options(const Model& model);

}  // namespace keedmd::detail
