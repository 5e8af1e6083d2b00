// Settings files for a user to start from.
#pragma once

#include <string>

#include "keedmd/mpc.hpp"

namespace keedmd::detail {

std::string format_nominal(const Nominal& nominal);
/// The options that the built-in systems set.
std::string format_basic_mpc(const MpcOptions& options);

}  // namespace keedmd::detail
