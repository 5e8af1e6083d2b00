// A controller's state as plain numbers, from which another can carry on exactly.
#pragma once

#include <cstdint>
#include <map>
#include <vector>

#include "keedmd/mpc.hpp"

namespace keedmd::detail {

/// The runtime keeps its arrays in an arena, and its counters and flags in its own objects, beside
/// pointers that never change after construction. So the state is the arena, and those words of the
/// objects that have changed since. No list of fields has to be kept in step with the runtime, but
/// a snapshot suits only the same version of the library.
struct Snapshot {
  /// Of the design, which bounds that were set later may have widened.
  Vector lower;
  Vector upper;
  std::vector<bool> has_rows;

  Vector reals;
  std::vector<int> integers;
  int words = 0;  ///< The size of the objects.
  std::map<int, std::uintptr_t> changed_words;
  int status = 0;

  static Snapshot of(const Mpc& mpc);
  /// `mpc` must have the model and the options of the original. Throws `Error` if its sizes differ.
  void restore(Mpc& mpc) const;
};

template <class Archive>
void fields(Archive& field, Snapshot& snapshot) {
  field("lower", snapshot.lower);
  field("upper", snapshot.upper);
  field("has_rows", snapshot.has_rows);
  field("reals", snapshot.reals);
  field("integers", snapshot.integers);
  field("words", snapshot.words);
  field("changed_words", snapshot.changed_words);
  field("status", snapshot.status);
}

}  // namespace keedmd::detail
