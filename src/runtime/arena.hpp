// Working memory for the control loop, cut from buffers that the caller owns.
#pragma once

#include <cstddef>

namespace keedmd::runtime {

/// Hands out consecutive slices of two buffers. Without buffers it only counts, so the code that
/// lays the memory out is also the code that says how much is needed.
///
/// An object keeps each slice where it put it at construction, and never swaps pointers. Copies of
/// a controller rely on that (control/snapshot.hpp).
template <class T>
class Arena {
 public:
  Arena() = default;
  Arena(T* reals, int* integers) : reals_(reals), integers_(integers) {}

  T* reals(int rows, int cols = 1) {
    // In whole vectors, so that an aligned buffer gives aligned slices.
    return take(reals_, reals_used_, (static_cast<std::size_t>(rows) * cols + 7) / 8 * 8);
  }
  int* integers(int count) { return take(integers_, integers_used_, count); }

  [[nodiscard]] std::size_t reals_used() const { return reals_used_; }
  [[nodiscard]] std::size_t integers_used() const { return integers_used_; }

 private:
  template <class U>
  static U* take(U* buffer, std::size_t& used, std::size_t count) {
    U* slice = buffer == nullptr ? nullptr : buffer + used;
    used += count;
    return slice;
  }

  T* reals_ = nullptr;
  int* integers_ = nullptr;
  std::size_t reals_used_ = 0;
  std::size_t integers_used_ = 0;
};

}  // namespace keedmd::runtime
