// The header of a NumPy array. It is a Python literal, which is parsed and never evaluated.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "logs/binary/bytes.hpp"

namespace keedmd::detail {

/// A field of a structured array, or the whole item of a plain one, which has no name.
struct NpyField {
  std::string name{};
  Scalar scalar{};
  std::endian order = std::endian::little;
  double per_second = 0;     ///< For dates and durations.
  std::uint64_t offset = 0;  ///< In the item.
  std::uint64_t length = 1;  ///< How many numbers it holds.
  std::string problem{};     ///< Why it cannot be read, if it cannot.
};

struct NpyHeader {
  std::vector<NpyField> fields;
  std::uint64_t item_size = 0;
  /// From the dimension whose neighbours lie next to one another.
  std::vector<std::uint64_t> shape;
  bool pickled = false;
};

/// `text` is the dictionary. Throws `Error` if it is malformed.
NpyHeader parse_npy_header(std::string_view text);

}  // namespace keedmd::detail
