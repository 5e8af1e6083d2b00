#include "convert.hpp"

#include <nanobind/stl/map.h>

#include <algorithm>

#include "base/check.hpp"
#include "formats/settings_keys.hpp"
#include "linalg/algebra.hpp"

namespace keedmd::python {

using namespace detail;

namespace {

nb::object numpy_array(std::span<const double> values, std::initializer_list<std::size_t> shape) {
  auto* copy = new double[values.size() + 1];
  const nb::capsule owner(copy, [](void* p) noexcept { delete[] static_cast<double*>(p); });
  std::copy(values.begin(), values.end(), copy);
  return nb::cast(nb::ndarray<nb::numpy, double>(copy, shape, owner));
}

// What `SettingsTable` is to a TOML table.
class DictTable {
 public:
  template <class Reader>
  static void run(nb::handle dict, const char* name, const Reader& reader) {
    if (!nb::isinstance<nb::dict>(dict)) fail("{} must be a dict", name);
    DictTable table(nb::borrow<nb::dict>(dict));
    reader(table);
    for (const auto& [key, value] : table.dict_) {
      const std::string word = nb::str(key).c_str();
      if (std::count(table.known_.begin(), table.known_.end(), word) == 0)
        fail("{}", unknown_key(word, table.known_));
    }
  }

  template <class T>
  void read(const char* key, T& value) {
    nb::object found = find(key);
    if (found.is_none()) return;
    if (std::is_arithmetic_v<T> && nb::hasattr(found, "item"))
      found = found.attr("item")();  // NumPy's scalars.
    if (!nb::try_cast(found, value)) fail("{} cannot be {}", key, nb::repr(found).c_str());
  }

  template <class T>
  void read(const char* key, std::optional<T>& value) {
    if (dict_.contains(key) && !dict_[key].is_none()) return read(key, value.emplace());
    find(key);
  }

  void read(const char* key, Vector& value) {
    if (const nb::object found = find(key); !found.is_none()) {
      const Array array(found, key);
      const auto values = array.vector(count(array.values()));
      value.assign(values.begin(), values.end());
    }
  }

  void read(const char* key, Matrix& value, Flat flat = Flat::diagonal) {
    if (const nb::object found = find(key); !found.is_none()) {
      const Array array(found, key);
      value = array.dimensions() > 1
                  ? array.matrix()
                  : from_flat({array.values().begin(), array.values().end()}, flat);
    }
  }

  void read_word(const char* key, const std::function<void(std::string_view)>& use) {
    if (const nb::object found = find(key); !found.is_none()) use(nb::str(found).c_str());
  }

  template <class Reader>
  void read_table(const char* key, const Reader& reader) {
    if (const nb::object found = find(key); !found.is_none()) run(found, key, reader);
  }

  template <class Reader>
  void read_tables(const char* key, const Reader& reader) {
    const nb::object found = find(key);
    if (found.is_none()) return;
    if (nb::isinstance<nb::dict>(found)) return run(found, key, reader);
    for (const nb::handle entry : found) run(entry, key, reader);
  }

  template <class T>
  void operator()(const char* key, T& value) {
    read(key, value);
  }

 private:
  explicit DictTable(nb::dict dict) : dict_(std::move(dict)) {}

  nb::object find(const char* key) {
    if (known_.empty() || known_.back() != key) known_.emplace_back(key);
    return dict_.contains(key) ? nb::object(dict_[key]) : nb::none();
  }

  nb::dict dict_;
  Names known_;
};

template <class Options>
Options options_from(nb::handle dict, const char* name) {
  Options options;
  DictTable::run(dict, name, [&](DictTable& table) { read_keys(table, options); });
  return options;
}

}  // namespace

Array::Array(nb::handle object, std::string_view name) : name_(name) {
  if (nb::try_cast(object, array_, false)) return;
  const nb::module_ numpy = nb::module_::import_("numpy");
  try {
    if (!nb::cast<bool>(numpy.attr("iscomplexobj")(object)) &&
        nb::try_cast(numpy.attr("ascontiguousarray")(object, "float64"), array_, false)) {
      return;
    }
  } catch (const nb::python_error& error) {
    if (!error.matches(PyExc_ValueError) && !error.matches(PyExc_TypeError)) throw;
  }
  fail("{} must be a rectangular array of real numbers", name);
}

std::span<const double> Array::vector(int size) const {
  if (dimensions() > 1 || count(values()) != size) refuse(fmt::format("({},)", size));
  return values();
}

std::span<const double> Array::rows(int width) const {
  const bool fits = dimensions() == 2
                        ? static_cast<int>(array_.shape(1)) == width
                        : dimensions() < 2 && (width == 1 || count(values()) == width);
  if (!fits) refuse(fmt::format("(samples, {})", width));
  return values();
}

Matrix Array::matrix(int width) const {
  if (dimensions() > 2) refuse("(rows, columns)");
  if (width < 0) width = dimensions() == 2 ? static_cast<int>(array_.shape(1)) : 1;
  const auto all = rows(width);
  const int height =
      dimensions() == 2 ? static_cast<int>(array_.shape(0)) : count(all) / std::max(width, 1);
  return Matrix(height, width, Vector(all.begin(), all.end()));
}

void Array::refuse(const std::string& expected) const {
  Names sizes;
  for (int d = 0; d < dimensions(); ++d) sizes.push_back(std::to_string(array_.shape(d)));
  fail("{} has shape ({}{}), but {} is expected", name_, join(sizes), sizes.size() == 1 ? "," : "",
       expected);
}

nb::object to_python(const Matrix& matrix) {
  return numpy_array(matrix.values(), {static_cast<std::size_t>(matrix.rows()),
                                       static_cast<std::size_t>(matrix.cols())});
}

nb::object to_python(const Vector& values) { return numpy_array(values, {values.size()}); }

FitOptions fit_options_from(nb::handle dict) {
  return options_from<FitOptions>(dict, "the options");
}
MpcOptions mpc_options_from(nb::handle dict) {
  return options_from<MpcOptions>(dict, "the options");
}
Nominal nominal_from(nb::handle dict) { return options_from<Nominal>(dict, "nominal"); }

Columns columns_from(nb::handle dict) {
  Columns columns;
  DictTable::run(dict, "columns", [&](DictTable& table) { fields(table, columns); });
  return columns;
}

}  // namespace keedmd::python
