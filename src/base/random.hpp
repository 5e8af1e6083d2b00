// Random numbers that are the same with every standard library, whose distributions differ.
#pragma once

#include <cmath>
#include <cstdint>
#include <numbers>

namespace keedmd::detail {

/// SplitMix64 (Steele, Lea and Flood, 2014). Different streams of one seed are unrelated.
class Random {
 public:
  explicit Random(std::uint64_t seed, std::uint64_t stream = 0)
      : state_(mix(mix(seed + kStep) ^ stream)) {}

  /// In [lower, upper), from the 53 bits that a double can hold.
  double uniform(double lower = 0, double upper = 1) {
    return lower + (upper - lower) * std::ldexp(static_cast<double>(next() >> 11), -53);
  }

  /// Standard normal, by the transform of Box and Muller (1958).
  double normal() {
    const double radius = std::sqrt(-2 * std::log1p(-uniform()));
    return radius * std::cos(uniform(0, 2 * std::numbers::pi));
  }

  /// Any value, such as a seed for another generator.
  std::uint64_t bits() { return next(); }

  /// In 0 … count − 1.
  int below(int count) { return static_cast<int>(next() % static_cast<std::uint64_t>(count)); }

 private:
  static constexpr std::uint64_t kStep = 0x9e3779b97f4a7c15;  // 2⁶⁴ over the golden ratio.

  static std::uint64_t mix(std::uint64_t x) {
    x = (x ^ (x >> 30)) * 0xbf58476d1ce4e5b9;
    x = (x ^ (x >> 27)) * 0x94d049bb133111eb;
    return x ^ (x >> 31);
  }

  std::uint64_t next() { return mix(state_ += kStep); }

  std::uint64_t state_;
};

}  // namespace keedmd::detail
