// Collects the arrays of a MAT-file of any version. Structures and cells are opened down to their
// numbers, which are named as in MATLAB but with indices from 0: out.signals[1].values[0].
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "logs/arrays/arrays.hpp"
#include "logs/binary/binary_file.hpp"

namespace keedmd::detail {

class MatlabArrays {
 public:
  using Loader = std::function<std::vector<Series>(const Orientation&, const std::vector<int>&)>;

  /// Where an array lies in its variable.
  struct Place {
    std::string name;
    std::string clock{};
    int depth = 0;
  };

  explicit MatlabArrays(Reading& reading) : reading_(reading) {}

  /// The place of one of the `fields` of a structure, or with none of a cell. `index` is negative
  /// in a structure that is no array. Throws `Error` beyond the limits on nesting and on arrays.
  Place within(const Place& outer, std::int64_t index, const Names& fields = {},
               std::string_view field = {});

  /// `shape` is as MATLAB gives it.
  void add_numbers(const Place& place, const std::vector<std::uint64_t>& shape, Loader load);
  void add_text(const Place& place) { reading_.unreadable[place.name] = "is text"; }
  void add_sparse_or_complex(const Place& place);
  void add_object(const Place& place, std::string_view kind);

  [[nodiscard]] bool has_objects() const { return has_objects_; }
  [[nodiscard]] const std::vector<NamedArray>& arrays() const { return arrays_; }

 private:
  Reading& reading_;
  std::vector<NamedArray> arrays_;
  int places_ = 0;
  bool has_objects_ = false;
};

/// These signals of an array in memory.
std::vector<Series> take_signals(const void* data, Scalar type, const Orientation& layout,
                                 const std::vector<int>& signals);

/// Version 7.3, which is HDF5.
void read_matlab_hdf5(BinaryFile& file, const Request& request, Reading& reading);

}  // namespace keedmd::detail
