// Between Python's objects and the library's.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/complex.h>
#include <nanobind/stl/filesystem.h>
#include <nanobind/stl/map.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include <string_view>

#include "control/snapshot.hpp"
#include "keedmd/keedmd.hpp"
#include "report/comparison_fields.hpp"

namespace keedmd::python {

namespace nb = nanobind;

/// Which of a plant's signals some numbers stand for, so that labelled ones can be put in order.
struct Signals {
  enum Kind {
    measured,
    states,
    states_or_measured,  ///< Derived velocities may be left out.
    inputs,
    disturbances,
    acting,  ///< The inputs, and then the disturbances.
  };
  const Columns* columns = nullptr;  ///< With none, labels are not looked at.
  Kind kind = measured;
};

/// Any real numbers, in any memory order. Only what is not already C-ordered doubles is copied.
/// Masked values are NaN. A Series, DataFrame, dict or record is matched to the signals by name.
class Array {
 public:
  Array(nb::handle object, std::string_view name, Signals signals = {});

  [[nodiscard]] std::span<const double> values() const { return {array_.data(), array_.size()}; }
  [[nodiscard]] Vector flat() const { return {values().begin(), values().end()}; }
  [[nodiscard]] int dimensions() const { return static_cast<int>(array_.ndim()); }
  /// The length of the last axis.
  [[nodiscard]] int width() const {
    return dimensions() == 0 ? 1 : static_cast<int>(array_.shape(array_.ndim() - 1));
  }

  /// These throw `Error` with the shape expected. Where rows are one number wide, a flat array will
  /// do.
  [[nodiscard]] std::span<const double> vector(int size) const;
  [[nodiscard]] std::span<const double> rows(int width) const;
  /// A negative width allows any.
  [[nodiscard]] Matrix matrix(int width = -1) const;

 private:
  [[noreturn]] void refuse(const std::string& expected) const;

  nb::ndarray<const double, nb::c_contig, nb::device::cpu> array_;
  std::string_view name_;
};

nb::object to_python(const Matrix& matrix);
nb::object to_python(const Vector& values);

/// Fills a dict from `fields`.
class DictWriter {
 public:
  template <class T>
  void operator()(const char* key, const T& item) {
    dict_[key] = convert(item);
  }

  template <class T>
  static nb::object convert(const T& item) {
    if constexpr (std::is_same_v<T, Matrix> || std::is_same_v<T, Vector>) {
      return to_python(item);
    } else if constexpr (requires(DictWriter & writer, T & copy) { fields(writer, copy); }) {
      DictWriter writer;
      T copy = item;
      fields(writer, copy);
      return writer.dict_;
    } else if constexpr (!std::is_same_v<T, std::string> && !std::is_same_v<T, std::vector<bool>> &&
                         requires { item.front(); }) {
      nb::list list;
      for (const auto& entry : item) list.append(convert(entry));
      return list;
    } else {
      return nb::cast(item);
    }
  }

 private:
  nb::dict dict_;
};

/// From keyword arguments, whose names are the keys of the settings files. None leaves a default.
/// Labelled vectors and matrices are matched to the columns by name.
FitOptions fit_options_from(nb::handle dict, const Columns& columns);
MpcOptions mpc_options_from(nb::handle dict, const Columns& columns);
Nominal nominal_from(nb::handle dict);
Columns columns_from(nb::handle dict);

detail::Snapshot snapshot_from(nb::handle dict);
/// The keyword arguments that give these options.
nb::dict to_keywords(MpcOptions options);

nb::object to_state_space(const Model& model);

void bind_rehearsal(nb::module_& module);
void bind_logs(nb::module_& module);
void bind_learning(nb::module_& module);
void bind_model(nb::module_& module);
void bind_control(nb::module_& module);
void bind_systems(nb::module_& module);

}  // namespace keedmd::python
