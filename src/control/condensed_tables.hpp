// Condenses a linear problem at set-up.
#pragma once

#include "base/memory.hpp"
#include "keedmd/matrix.hpp"
#include "runtime/design.hpp"

namespace keedmd::detail {

/// Owns what `runtime::Design` holds for a condensed linear model.
class CondensedTables {
 public:
  /// Points the design at the tables for the model [c A B E]. If `small`, they are kept so where
  /// that costs little accuracy. Throws `Error` if the problem is too ill conditioned.
  void build(Matrix tangent, bool small, runtime::Design<double>& design);

 private:
  Aligned gram_;
  Vector softness_;
  Aligned response_;
  Matrix pulses_;
};

}  // namespace keedmd::detail
