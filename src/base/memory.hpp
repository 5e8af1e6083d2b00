// Memory for the runtime, which allocates none itself.
#pragma once

#include <algorithm>
#include <cstdint>
#include <span>
#include <vector>

#include "keedmd/matrix.hpp"
#include "runtime/arena.hpp"

namespace keedmd::detail {

/// Numbers that start on a cache line. A vector load that straddles two lines costs double.
class Aligned {
 public:
  explicit Aligned(std::size_t size = 0) : storage_(size + kLine / sizeof(double)) {}
  explicit Aligned(std::span<const double> values) : Aligned(values.size()) {
    std::copy(values.begin(), values.end(), data());
  }
  Aligned(Aligned&&) = default;
  Aligned& operator=(Aligned&&) = default;

  double* data() {
    const auto address = reinterpret_cast<std::uintptr_t>(storage_.data());
    return storage_.data() + (kLine - address % kLine) % kLine / sizeof(double);
  }

 private:
  static constexpr std::size_t kLine = 64;
  Vector storage_;
};

/// Buffers for an object of the runtime. `lay_out(arena)` is run once without them, to count.
class Memory {
 public:
  template <class LayOut>
  explicit Memory(const LayOut& lay_out) {
    runtime::Arena<double> counter;
    lay_out(counter);
    reals_ = Aligned(counter.reals_used());
    integers_.resize(counter.integers_used());
    arena_ = {reals_.data(), integers_.data()};
  }

  runtime::Arena<double>& arena() { return arena_; }
  /// What the arena has handed out.
  std::span<double> reals() { return {reals_.data(), arena_.reals_used()}; }
  std::span<int> integers() { return integers_; }

 private:
  Aligned reals_;
  std::vector<int> integers_;
  runtime::Arena<double> arena_;
};

}  // namespace keedmd::detail
