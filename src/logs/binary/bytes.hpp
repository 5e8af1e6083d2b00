// Numbers and strings in a block of bytes.
#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cstdint>
#include <cstring>
#include <string_view>

#include "base/check.hpp"

namespace keedmd::detail {

template <class T>
T load(const char* at, std::endian order = std::endian::little) {
  std::array<char, sizeof(T)> bytes;
  std::memcpy(bytes.data(), at, sizeof(T));
  if (order != std::endian::native) std::reverse(bytes.begin(), bytes.end());
  return std::bit_cast<T>(bytes);
}

/// How a number is stored.
struct Scalar {
  enum class Kind { signed_integer, unsigned_integer, real };
  Kind kind = Kind::real;
  int size = 8;  ///< 1, 2, 4 or 8 bytes; a real has at least 2.
};

double load_scalar(Scalar type, const char* at, std::endian order);

/// Reads from the front of a block. Throws `Error` at an attempt to pass its end.
class ByteReader {
 public:
  /// `what` names the block in that error, and must outlive this.
  ByteReader(std::string_view bytes, std::string_view what, std::endian order = std::endian::little)
      : bytes_(bytes), what_(what), order_(order) {}

  std::string_view take(std::uint64_t size) {
    if (size > left()) fail("it is damaged: {} is shorter than its contents claim", what_);
    at_ += size;
    return bytes_.substr(at_ - size, size);
  }
  template <class T>
  T get() {
    return load<T>(take(sizeof(T)).data(), order_);
  }
  /// Bytes that follow their count, which is a `T`.
  template <class T = std::uint32_t>
  std::string_view counted() {
    return take(get<T>());
  }
  std::string_view rest() { return take(left()); }
  /// To a multiple of `size`, which is a power of two, from the start.
  void align(std::size_t size) { take((size - at_ % size) & (size - 1)); }

  [[nodiscard]] std::size_t left() const { return bytes_.size() - at_; }
  [[nodiscard]] std::endian order() const { return order_; }

 private:
  std::string_view bytes_;
  std::string_view what_;
  std::endian order_;
  std::size_t at_ = 0;
};

}  // namespace keedmd::detail
