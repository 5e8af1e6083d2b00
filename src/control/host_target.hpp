// The runtime's heavy parts, for the widest vector unit that this machine has.
#pragma once

#include "base/vectorize.hpp"

namespace keedmd::detail {

/// Stands in for `runtime::CompiledTarget`.
struct HostTarget {
  template <int MaxBytes = 32, class Body>
  static void run(const Body& body) {
    vectorized<MaxBytes>(body);
  }
};

}  // namespace keedmd::detail
