// How the loop's heavy parts meet the processor's vector unit.
#pragma once

#include <type_traits>

namespace keedmd::runtime {

/// Runs a heavy part as it was compiled, and tells it how many bytes a vector has. The library
/// puts a class in its place that picks, at run time, a version for the widest unit at hand.
struct CompiledTarget {
#if defined(__GNUC__) && defined(__AVX__)
  static constexpr int kBytes = 32;
#elif defined(__GNUC__) && (defined(__x86_64__) || defined(__aarch64__))
  static constexpr int kBytes = 16;
#else
  static constexpr int kBytes = 0;
#endif

  template <int MaxBytes = 32, class Body>
  static void run(const Body& body) {
    body(std::integral_constant<int, kBytes>{});
  }
};

constexpr int kMaxLanes = 8;

/// How many numbers a vector of this many bytes is given.
template <class T>
constexpr int lanes_in(int bytes) {
  const int lanes = bytes / static_cast<int>(sizeof(T));
  return lanes < 1 ? 1 : lanes > kMaxLanes ? kMaxLanes : lanes;
}

/// A row of this length can be worked on in whole vectors of any width.
constexpr int whole_vectors(int n) { return (n + kMaxLanes - 1) / kMaxLanes * kMaxLanes; }

/// `Lanes` consecutive numbers, on which arithmetic works lane by lane.
template <class T, int Lanes>
struct Pack {
#ifdef __GNUC__
  typedef T Type __attribute__((vector_size(Lanes * sizeof(T)), aligned(sizeof(T)), may_alias));
#endif
};

template <class T>
struct Pack<T, 1> {
  using Type = T;
};

}  // namespace keedmd::runtime
