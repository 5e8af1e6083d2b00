// Reads the short decimals that fill most logs, eight digits at a time and with hardly a branch.
// fast_float reads the rest. With it alone, a log with six decimals takes a tenth longer to read.
#pragma once

#include <bit>
#include <cstdint>
#include <cstring>

namespace keedmd::detail {

/// `scan_short_number` may look this far past a number's start.
inline constexpr int kScanPadding = 32;

/// Appends up to eight digits at `at` to `number`, moves past them, and returns how many there
/// were.
inline int scan_digits(const char*& at, std::uint64_t& number) {
  static_assert(std::endian::native == std::endian::little);
  static constexpr std::uint64_t kTens[] = {1,      10,      100,      1000,     10000,
                                            100000, 1000000, 10000000, 100000000};
  constexpr std::uint64_t kBytes = 0x0101010101010101;
  std::uint64_t word = 0;
  std::memcpy(&word, at, sizeof(word));
  word ^= '0' * kBytes;
  // A byte's top bit is set where it was no digit.
  const int digits = std::countr_zero((word | (word + 0x76 * kBytes)) & (0x80 * kBytes)) / 8;
  word = word << (32 - 4 * digits) << (32 - 4 * digits);
  word = (10 * word + (word >> 8)) & 0x00FF00FF00FF00FF;
  word = (100 * word + (word >> 16)) & 0x0000FFFF0000FFFF;
  number = number * kTens[digits] + ((10000 * word + (word >> 32)) & 0xFFFFFFFF);
  at += digits;
  return digits;
}

/// Reads the likes of -12.345 at `first`, and returns where it stopped; or `first` if there is no
/// such number of at most 15 digits. Those and their power of ten are exact in a double, so one
/// division rounds correctly.
inline const char* scan_short_number(const char* first, double& value) {
  static constexpr double kTens[] = {1,   1e1, 1e2,  1e3,  1e4,  1e5,  1e6, 1e7,
                                     1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14};
  const std::uint64_t negative = *first == '-' ? 1 : 0;
  const char* at = first + negative;
  std::uint64_t number = 0;
  const int whole = scan_digits(at, number);
  int decimals = 0;
  if (*at == '.') {
    decimals = scan_digits(++at, number);
    if (decimals == 8) decimals += scan_digits(at, number);
  }
  if (whole == 0 || whole + decimals > 15) return first;
  const double size = static_cast<double>(static_cast<std::int64_t>(number)) / kTens[decimals];
  value = std::bit_cast<double>(std::bit_cast<std::uint64_t>(size) | negative << 63);
  return at;
}

}  // namespace keedmd::detail
