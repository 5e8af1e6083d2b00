// A variable is a dataset with its dimensions reversed, and a structure is a group. The attribute
// MATLAB_class gives the type. A cell array is a dataset of references, and so is each field of an
// array of structures, which has no class.
//
// HDF5 is called directly, because matio 1.5.23 loses the last letter of that attribute as h5py and
// hdf5storage write it, and follows links in circles and into other files.
#include <hdf5.h>

#include <memory>

#include "base/text.hpp"
#include "logs/arrays/matlab_arrays.hpp"

namespace keedmd::detail {
namespace {

[[noreturn]] void refuse_hdf5() { fail("it is damaged or cut short: HDF5 cannot read it"); }

template <class Result>
Result checked(Result result) {
  if (result < 0) refuse_hdf5();
  return result;
}

// Anything that HDF5 has opened.
class Handle {
 public:
  explicit Handle(hid_t id)
      : id_(new hid_t(checked(id)), [](const hid_t* open) { H5Idec_ref(*open), delete open; }) {}
  operator hid_t() const { return *id_; }

 private:
  std::shared_ptr<const hid_t> id_;
};

// While it lives, HDF5 prints no errors.
class QuietHdf5 {
 public:
  QuietHdf5() {
    H5Eget_auto2(H5E_DEFAULT, &report_, &context_);
    H5Eset_auto2(H5E_DEFAULT, nullptr, nullptr);
  }
  QuietHdf5(const QuietHdf5&) = delete;
  QuietHdf5& operator=(const QuietHdf5&) = delete;
  ~QuietHdf5() { H5Eset_auto2(H5E_DEFAULT, report_, context_); }

 private:
  H5E_auto2_t report_ = nullptr;
  void* context_ = nullptr;
};

// Empty if it has none.
std::string class_of(hid_t object) {
  if (H5Aexists(object, "MATLAB_class") <= 0) return "";
  const Handle attribute(H5Aopen(object, "MATLAB_class", H5P_DEFAULT));
  const Handle type(H5Aget_type(attribute));
  if (H5Tget_class(type) != H5T_STRING ||
      H5Sget_simple_extent_npoints(Handle(H5Aget_space(attribute))) != 1)
    refuse_hdf5();
  if (H5Tis_variable_str(type) > 0) {
    char* text = nullptr;
    checked(H5Aread(attribute, type, static_cast<void*>(&text)));
    const std::unique_ptr<char, decltype(&H5free_memory)> owner(text, H5free_memory);
    return text == nullptr ? "" : text;
  }
  if (H5Tget_size(type) > kMaxNameBytes) refuse_hdf5();
  std::string text(H5Tget_size(type), '\0');
  checked(H5Aread(attribute, type, text.data()));
  return text.substr(0, text.find('\0'));
}

// Links by name, which may lead to other files, are left out. So is what MATLAB keeps under #refs#.
Names members_of(hid_t group) {
  Names names;
  const auto visit = [](hid_t, const char* name, const H5L_info_t* link, void* found) -> herr_t {
    Names& list = *static_cast<Names*>(found);
    if (link->type == H5L_TYPE_HARD && name[0] != '#' && std::strchr(name, '/') == nullptr)
      list.emplace_back(name);
    return count(list) > kMaxColumns ? 1 : 0;
  };
  checked(H5Literate(group, H5_INDEX_NAME, H5_ITER_INC, nullptr, visit, &names));
  return names;
}

class Hdf5Reader {
 public:
  using Place = MatlabArrays::Place;

  Hdf5Reader(BinaryFile& file, MatlabArrays& found) : file_(file), found_(found) {}

  void add(const Handle& object, const Place& place) {
    const std::string kind = class_of(object);
    if (H5Aexists(object, "MATLAB_sparse") > 0) return found_.add_sparse_or_complex(place);
    if (H5Aexists(object, "MATLAB_object_decode") > 0) return found_.add_object(place, kind);
    if (H5Iget_type(object) == H5I_GROUP)
      return kind == "struct" || kind.empty() ? add_fields(object, place)
                                              : found_.add_object(place, kind);
    if (kind == "char") return found_.add_text(place);
    if (H5Aexists(object, "MATLAB_empty") > 0) return found_.add_numbers(place, {0}, {});

    const Handle type(H5Dget_type(object));
    if (H5Tget_class(type) == H5T_REFERENCE) {
      std::int64_t index = 0;
      for (const hobj_ref_t& cell : references(object))
        add(referred(object, cell), found_.within(place, index++));
    } else if (H5Tget_class(type) == H5T_COMPOUND) {
      found_.add_sparse_or_complex(place);
    } else if (kind.empty() || kind == "double" || kind == "single" || kind == "logical" ||
               kind.starts_with("int") || kind.starts_with("uint")) {
      found_.add_numbers(
          place, dimensions_of(object),
          [this, object](const Orientation& layout, const std::vector<int>& signals) {
            return load(object, layout, signals);
          });
    } else {
      found_.add_object(place, kind);
    }
  }

 private:
  static std::vector<std::uint64_t> dimensions_of(hid_t dataset) {
    const Handle space(H5Dget_space(dataset));
    std::vector<hsize_t> sides(checked(H5Sget_simple_extent_ndims(space)));
    checked(H5Sget_simple_extent_dims(space, sides.data(), nullptr));
    return {sides.rbegin(), sides.rend()};
  }

  void add_fields(const Handle& group, const Place& place) {
    const Names fields = members_of(group);
    for (const std::string& field : fields) {
      const Handle member(H5Oopen(group, field.c_str(), H5P_DEFAULT));
      const bool of_array = H5Iget_type(member) == H5I_DATASET && class_of(member).empty() &&
                            H5Tget_class(Handle(H5Dget_type(member))) == H5T_REFERENCE;
      if (!of_array) {
        add(member, found_.within(place, -1, fields, field));
        continue;
      }
      const std::vector<hobj_ref_t> entries = references(member);
      for (int i = 0; i < count(entries); ++i)
        add(referred(member, entries[i]),
            found_.within(place, count(entries) > 1 ? i : -1, fields, field));
    }
  }

  static Handle referred(hid_t dataset, const hobj_ref_t& reference) {
    return Handle(H5Rdereference2(dataset, H5P_DEFAULT, H5R_OBJECT, &reference));
  }

  std::vector<hobj_ref_t> references(hid_t dataset) {
    return read<hobj_ref_t>(dataset, H5T_STD_REF_OBJ);
  }

  std::vector<Series> load(hid_t dataset, const Orientation& layout,
                           const std::vector<int>& signals) {
    const Handle stored(H5Dget_type(dataset));
    Scalar type;
    hid_t in_memory = H5T_NATIVE_DOUBLE;
    if (H5Tget_class(stored) == H5T_INTEGER) {  // A double may not hold them.
      const bool is_signed = H5Tget_sign(stored) != H5T_SGN_NONE;
      type.kind = is_signed ? Scalar::Kind::signed_integer : Scalar::Kind::unsigned_integer;
      in_memory = is_signed ? H5T_NATIVE_INT64 : H5T_NATIVE_UINT64;
    }
    const std::vector<std::uint64_t> data = read<std::uint64_t>(dataset, in_memory);
    if (std::ssize(data) != layout.samples * layout.signals) refuse_hdf5();
    return take_signals(data.data(), type, layout, signals);
  }

  template <class T>
  std::vector<T> read(hid_t dataset, hid_t type) {
    const Handle storage(H5Dget_create_plist(dataset));
    bool plain = H5Pget_layout(storage) != H5D_VIRTUAL && H5Pget_external_count(storage) == 0;
    for (int i = 0; i < H5Pget_nfilters(storage); ++i)
      plain = plain && H5Pget_filter2(storage, i, nullptr, nullptr, nullptr, 0, nullptr, nullptr) <=
                           H5Z_FILTER_FLETCHER32;
    if (!plain) fail("an array lies in another file or needs a plug-in, which MATLAB never writes");
    double chunk = 1;
    if (hsize_t sides[H5S_MAX_RANK]; H5Pget_layout(storage) == H5D_CHUNKED) {
      for (int i = checked(H5Pget_chunk(storage, H5S_MAX_RANK, sides)); i-- > 0;)
        chunk *= static_cast<double>(sides[i]);
    }
    const hssize_t entries = checked(H5Sget_simple_extent_npoints(Handle(H5Dget_space(dataset))));
    file_.reserve_numbers(std::max(chunk, static_cast<double>(entries)));
    std::vector<T> values(entries);
    if (entries > 0) checked(H5Dread(dataset, type, H5S_ALL, H5S_ALL, H5P_DEFAULT, values.data()));
    return values;
  }

  BinaryFile& file_;
  MatlabArrays& found_;
};

}  // namespace

void read_matlab_hdf5(BinaryFile& file, const Request& request, Reading& reading) {
  const QuietHdf5 quiet;
  const Handle root(H5Fopen(file.path().c_str(), H5F_ACC_RDONLY, H5P_DEFAULT));
  MatlabArrays found(reading);
  Hdf5Reader reader(file, found);
  for (const std::string& name : members_of(root))
    reader.add(Handle(H5Oopen(root, name.c_str(), H5P_DEFAULT)), {as_utf8(name)});
  read_arrays(found.arrays(), request, reading);
}

}  // namespace keedmd::detail
