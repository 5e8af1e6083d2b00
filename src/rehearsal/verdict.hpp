// From a rehearsal's figures to its verdict and its advice.
#pragma once

#include "keedmd/rehearse.hpp"
#include "rehearsal/stand_ins.hpp"

namespace keedmd::detail {

/// Sets the verdict and the reasons from the rest of `rehearsal`.
void pass_verdict(const Model& model, const MpcOptions& mpc, const Cast& cast,
                  Rehearsal& rehearsal);

}  // namespace keedmd::detail
