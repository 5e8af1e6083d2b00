#pragma once

#include <vector>

#include "keedmd/matrix.hpp"
#include "runtime/arena.hpp"

namespace keedmd::detail {

/// Buffers for an object of the runtime. `lay_out(arena)` is run once without them, to count.
class Memory {
 public:
  template <class LayOut>
  explicit Memory(const LayOut& lay_out) {
    runtime::Arena<double> counter;
    lay_out(counter);
    reals_.resize(counter.reals_used());
    integers_.resize(counter.integers_used());
    arena_ = {reals_.data(), integers_.data()};
  }

  runtime::Arena<double>& arena() { return arena_; }

 private:
  Vector reals_;
  std::vector<int> integers_;
  runtime::Arena<double> arena_;
};

}  // namespace keedmd::detail
