#include "logs/binary/bytes.hpp"

#include <cmath>

#include "linalg/algebra.hpp"

namespace keedmd::detail {
namespace {

// IEEE 754's binary16: a sign, five bits of exponent and ten of fraction.
double from_half(std::uint16_t bits) {
  const int exponent = (bits >> 10) & 0x1F;
  const int fraction = bits & 0x3FF;
  if (exponent == 0x1F) return kNaN;
  const double size =
      exponent == 0 ? std::ldexp(fraction, -24) : std::ldexp(fraction + 0x400, exponent - 25);
  return (bits & 0x8000) != 0 ? -size : size;
}

template <class Unsigned>
double load_integer(bool is_signed, const char* at, std::endian order) {
  const auto bits = load<Unsigned>(at, order);
  return is_signed ? static_cast<double>(std::bit_cast<std::make_signed_t<Unsigned>>(bits))
                   : static_cast<double>(bits);
}

}  // namespace

double load_scalar(Scalar type, const char* at, std::endian order) {
  if (type.kind == Scalar::Kind::real) {
    if (type.size == 2) return from_half(load<std::uint16_t>(at, order));
    const double value = type.size == 8 ? load<double>(at, order) : load<float>(at, order);
    return std::isfinite(value) ? value : kNaN;
  }
  const bool is_signed = type.kind == Scalar::Kind::signed_integer;
  switch (type.size) {
    case 1:
      return load_integer<std::uint8_t>(is_signed, at, order);
    case 2:
      return load_integer<std::uint16_t>(is_signed, at, order);
    case 4:
      return load_integer<std::uint32_t>(is_signed, at, order);
    default:
      return load_integer<std::uint64_t>(is_signed, at, order);
  }
}

}  // namespace keedmd::detail
