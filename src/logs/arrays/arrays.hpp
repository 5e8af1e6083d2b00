// Named arrays as a source of columns, whether they are in a MAT-file, in NumPy's files or in
// memory.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include "logs/binary/bytes.hpp"
#include "logs/source.hpp"

namespace keedmd::detail {

/// The values of one column.
struct Series {
  Vector values{};
  /// Has been subtracted from them, since a double cannot hold nanoseconds since 1970.
  std::int64_t origin = 0;
  double per_second = 0;  ///< If they are dates or durations.
  Names labels{};         ///< If they stand for text: each value is then an index of these.

  void append(Scalar type, const char* at, std::endian order);
};

struct NamedArray {
  std::string name;
  std::int64_t samples = 0;
  std::int64_t signals = 1;  ///< If there are several, they are named name[0], name[1] and so on.
  /// Returns these of its signals, which ascend. It is called once at most.
  std::function<std::vector<Series>(const std::vector<int>&)> load{};
  std::string clock{};    ///< The name of the array that holds its own stamps, if there is one.
  std::string heading{};  ///< What its source calls it, if that is not `name`.
};

/// The layout of an array with at most two dimensions longer than one. The longer of those counts
/// the samples, since there are always more of them than signals.
struct Orientation {
  std::int64_t samples = 1;
  std::int64_t signals = 1;
  bool by_sample = true;  ///< Whether a sample's signals lie next to one another.
};
/// `shape` starts with the dimension whose neighbours lie next to one another. Nothing if the array
/// is empty, or has more dimensions.
std::optional<Orientation> orient(const std::vector<std::uint64_t>& shape);

/// Loads the wanted columns. Arrays that share a clock make one table.
void read_arrays(const std::vector<NamedArray>& arrays, const Request& request, Reading& reading);

}  // namespace keedmd::detail
