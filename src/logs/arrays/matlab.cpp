// MAT-files of versions 4 to 7, through matio.
#include <matio.h>

#include <memory>
#include <mutex>

#include "base/cancellation.hpp"
#include "base/text.hpp"
#include "logs/arrays/matlab_arrays.hpp"
#include "logs/arrays/matlab_check.hpp"
#include "logs/containers.hpp"

namespace keedmd::detail {
namespace {

using Variable = std::unique_ptr<matvar_t, decltype(&Mat_VarFree)>;

// matio reports through one global function, and HDF5 is not safe on several threads.
std::mutex matio_mutex;
bool matio_failed = false;

void note_matio_message(int level, char* /*message*/) {
  if (level == MATIO_LOG_LEVEL_ERROR || level == (MATIO_LOG_LEVEL_CRITICAL)) matio_failed = true;
}

std::optional<Scalar> scalar_of(const matvar_t& array) {
  if (array.class_type < MAT_C_DOUBLE || array.class_type > MAT_C_UINT64) return std::nullopt;
  const auto size = static_cast<int>(Mat_SizeOfClass(array.class_type));
  if (array.class_type <= MAT_C_SINGLE) return Scalar{Scalar::Kind::real, size};
  const bool is_signed = (array.class_type - MAT_C_INT8) % 2 == 0;
  return Scalar{is_signed ? Scalar::Kind::signed_integer : Scalar::Kind::unsigned_integer, size};
}

std::vector<std::uint64_t> shape_of(const matvar_t& array) {
  return array.dims == nullptr ? std::vector<std::uint64_t>{0}
                               : std::vector<std::uint64_t>(array.dims, array.dims + array.rank);
}

double entries_of(const matvar_t& array) {
  double entries = 1;
  for (const std::uint64_t side : shape_of(array)) entries *= static_cast<double>(side);
  return entries;
}

// A structure's fields, entry by entry, or a cell array's cells. Some may be null.
std::span<matvar_t*> children_of(const matvar_t& array) {
  const bool holds = array.class_type == MAT_C_STRUCT || array.class_type == MAT_C_CELL;
  if (!holds || array.data == nullptr) return {};
  return {static_cast<matvar_t**>(array.data), array.nbytes / sizeof(matvar_t*)};
}

class MatReader {
 public:
  MatReader(BinaryFile& file, MatlabArrays& found) : file_(file), found_(found) {
    if (!mat_) fail("it is damaged: it cannot be opened as a MAT-file");
    while (const Variable info{Mat_VarReadNextInfo(mat_.get()), Mat_VarFree}) {
      checkpoint();
      // What MATLAB keeps for its objects has no name.
      if (info->name == nullptr || info->name[0] == '\0') continue;
      variable_ = info->name;
      add(*info, {as_utf8(variable_)}, {});
    }
  }

 private:
  using Path = std::vector<std::size_t>;  // Of children, from a variable down.

  void add(matvar_t& array, const MatlabArrays::Place& place, const Path& path) {
    if (array.class_type == MAT_C_STRUCT || array.class_type == MAT_C_CELL)
      return add_children(array, place, path);
    if (array.class_type == MAT_C_SPARSE) return found_.add_sparse_or_complex(place);
    if (array.class_type == MAT_C_EMPTY) return found_.add_numbers(place, {0}, {});
    if (array.class_type != MAT_C_CHAR && !scalar_of(array))
      return found_.add_object(place, "object");
    numbers_[variable_] += entries_of(array) * (array.isComplex != 0 ? 2 : 1);
    if (array.class_type == MAT_C_CHAR) return found_.add_text(place);
    if (array.isComplex != 0) return found_.add_sparse_or_complex(place);
    found_.add_numbers(place, shape_of(array),
                       [this, variable = variable_, path](const Orientation& layout,
                                                          const std::vector<int>& signals) {
                         return load_signals(variable, path, layout, signals);
                       });
  }

  void add_children(matvar_t& array, const MatlabArrays::Place& place, Path path) {
    const std::span<matvar_t*> children = children_of(array);
    Names fields;
    if (array.class_type == MAT_C_STRUCT) {
      char* const* const names = Mat_VarGetStructFieldnames(&array);
      if (names == nullptr) return;
      fields.assign(names, names + Mat_VarGetNumberOfFields(&array));
    }
    const std::size_t width = std::max<std::size_t>(fields.size(), 1);
    const bool indexed = fields.empty() || children.size() > width;
    path.emplace_back();
    for (std::size_t i = 0; i < children.size(); ++i) {
      path.back() = i;
      if (children[i] == nullptr) continue;
      add(*children[i],
          found_.within(place, indexed ? static_cast<std::int64_t>(i / width) : -1, fields,
                        fields.empty() ? "" : fields[i % width]),
          path);
    }
  }

  // matio reads a variable only as a whole, so the latest is kept for its other arrays.
  std::vector<Series> load_signals(const std::string& variable, const Path& path,
                                   const Orientation& layout, const std::vector<int>& signals) {
    if (!loaded_ || variable != loaded_->name) {
      file_.reserve_numbers(numbers_.at(variable));
      matio_failed = false;
      loaded_.reset(Mat_VarRead(mat_.get(), variable.c_str()));
    }
    const matvar_t* array = loaded_.get();
    for (const std::size_t i : path)
      array = array != nullptr && i < children_of(*array).size() ? children_of(*array)[i] : nullptr;
    const std::optional<Scalar> type = array == nullptr ? std::nullopt : scalar_of(*array);
    // An object among a structure's fields makes matio complain, and does the numbers no harm.
    const bool harmless = !path.empty() && found_.has_objects();
    if (!type || (matio_failed && !harmless) || array->data == nullptr || array->isComplex != 0 ||
        static_cast<double>(array->nbytes) !=
            static_cast<double>(layout.samples * layout.signals) * type->size) {
      fail("it is damaged: \"{}\" cannot be read", excerpt(variable));
    }
    return take_signals(array->data, *type, layout, signals);
  }

  BinaryFile& file_;
  MatlabArrays& found_;
  std::unique_ptr<mat_t, decltype(&Mat_Close)> mat_{Mat_Open(file_.path().c_str(), MAT_ACC_RDONLY),
                                                    Mat_Close};
  std::string variable_;                   // The one being listed.
  std::map<std::string, double> numbers_;  // In each variable.

  Variable loaded_{nullptr, Mat_VarFree};
};

}  // namespace

// It ends the header, followed by two letters that show the byte order.
int mat_header_version(BinaryFile& file) {
  using namespace std::string_view_literals;
  const std::string_view mark = file.view(124, 4);
  if (mark == "\0\1IM"sv || mark == "\1\0MI"sv) return 1;
  return mark == "\0\2IM"sv || mark == "\2\0MI"sv ? 2 : 0;
}

void read_matlab(BinaryFile& file, const Request& request, Reading& reading) {
  const int version = mat_header_version(file);
  const std::lock_guard lock(matio_mutex);
  if (version == 2) return read_matlab_hdf5(file, request, reading);
  MatlabArrays found(reading);
  if (version == 1) {
    for (const auto& [name, kind] : check_mat_elements(file)) found.add_object({name}, kind);
  }
  Mat_LogInitFunc("keedmd", note_matio_message);
  MatReader reader(file, found);
  read_arrays(found.arrays(), request, reading);
}

}  // namespace keedmd::detail
