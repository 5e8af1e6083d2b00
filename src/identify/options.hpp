#pragma once

#include "keedmd/fit.hpp"

namespace keedmd::detail {

/// Throws `Error`, naming the option, its value and the rule, unless they suit logs of these
/// columns.
void check_fit_options(const FitOptions& options, const Columns& columns);

/// Whether the user has said what the lifting is to be.
bool pins_lifting(const FitOptions& options);

}  // namespace keedmd::detail
