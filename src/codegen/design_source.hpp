// A controller's design as C++ constants.
#pragma once

#include <cstddef>
#include <string>

#include "runtime/design.hpp"

namespace keedmd::detail {

struct DesignSource {
  std::string arrays;  ///< Their definitions.
  std::string fields;  ///< Statements that fill in a `runtime::Design` named d.
  std::size_t bytes = 0;
};

/// Throws `Error` if a number does not fit in a float.
DesignSource design_source(const runtime::Design<double>& design, std::size_t network_weights,
                           bool float32);

}  // namespace keedmd::detail
