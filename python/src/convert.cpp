#include "convert.hpp"

#include <algorithm>

#include "base/check.hpp"
#include "formats/settings_keys.hpp"
#include "long_call.hpp"
#include "model/model_data.hpp"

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
      if (!contains(table.known_, word)) fail("{}", unknown_key(word, table.known_));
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
      value = array.dimensions() > 1 ? array.matrix() : from_flat(array.flat(), flat);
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

// The reverse of `DictTable`.
struct KeywordWriter {
  template <class T>
  void read(const char* key, const T& value, Flat /*flat*/ = Flat::diagonal) {
    if constexpr (requires { value.has_value(); }) {
      if (value) read(key, *value);
    } else if constexpr (requires { value.empty(); }) {
      if (!value.empty()) dict[key] = DictWriter::convert(value);
    } else {
      dict[key] = value;
    }
  }

  template <class Reader>
  void read_tables(const char* /*key*/, const Reader& /*reader*/) {}

  nb::dict dict;
};

template <class Options>
nb::dict keywords_of(Options& options) {
  KeywordWriter writer;
  read_keys(writer, options);
  return writer.dict;
}

template <class Options>
Options options_from(nb::handle dict, const char* name) {
  Options options;
  DictTable::run(dict, name, [&](DictTable& table) { read_keys(table, options); });
  return options;
}

Names names_of(Signals signals) {
  if (signals.columns == nullptr) return {};
  switch (signals.kind) {
    case Signals::measured:
      return signals.columns->measured();
    case Signals::inputs:
      return signals.columns->input;
    case Signals::disturbances:
      return signals.columns->disturbance;
    case Signals::acting:
      return acting_names(*signals.columns);
    default:
      return state_names(*signals.columns);
  }
}

template <class... Arguments>
nb::object call_labels(const char* function, const Arguments&... arguments) {
  const ExitGuard guard;
  return nb::module_::import_("keedmd._labels").attr(function)(arguments...);
}

nb::object in_order(nb::handle options, const Columns& columns) {
  nb::dict signals;
  signals["states"] = state_names(columns);
  signals["inputs"] = columns.input;
  signals["acting"] = acting_names(columns);
  signals["measured"] = columns.measured().size();
  return call_labels("ordered", options, signals);
}

// Subclasses may carry a mask or labels.
bool is_plain_array(nb::handle object) {
  return std::string_view(Py_TYPE(object.ptr())->tp_name) == "numpy.ndarray";
}

// A control loop passes such lists, and should not have to wait for the general case.
bool is_plain_list(nb::handle object) {
  if (!PyList_CheckExact(object.ptr()) && !PyTuple_CheckExact(object.ptr())) return false;
  return std::all_of(object.begin(), object.end(), [](nb::handle item) {
    return PyFloat_Check(item.ptr()) || PyLong_CheckExact(item.ptr());
  });
}

}  // namespace

Array::Array(nb::handle object, std::string_view name, Signals signals) : name_(name) {
  if (is_plain_array(object) && nb::try_cast(object, array_, false)) return;
  if (Vector list; is_plain_list(object) && nb::try_cast(object, list)) {
    nb::try_cast(to_python(list), array_, false);
    return;
  }
  const Names names = names_of(signals);
  const std::size_t needed = signals.kind == Signals::states_or_measured
                                 ? signals.columns->measured().size()
                                 : names.size();
  array_ =
      nb::cast<decltype(array_)>(call_labels("numbers", object, std::string(name), names, needed));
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

FitOptions fit_options_from(nb::handle dict, const Columns& columns) {
  return options_from<FitOptions>(in_order(dict, columns), "the options");
}
MpcOptions mpc_options_from(nb::handle dict, const Columns& columns) {
  return options_from<MpcOptions>(in_order(dict, columns), "the options");
}
Nominal nominal_from(nb::handle dict) { return options_from<Nominal>(dict, "nominal"); }

nb::dict to_keywords(MpcOptions options) {
  nb::dict keywords = keywords_of(options);
  nb::list outputs;
  for (Output& output : options.outputs) outputs.append(keywords_of(output));
  keywords["outputs"] = outputs;
  return keywords;
}

Snapshot snapshot_from(nb::handle dict) {
  Snapshot snapshot;
  DictTable::run(dict, "the state", [&](DictTable& table) { fields(table, snapshot); });
  return snapshot;
}

Columns columns_from(nb::handle dict) {
  Columns columns;
  DictTable::run(dict, "columns", [&](DictTable& table) { fields(table, columns); });
  return columns;
}

}  // namespace keedmd::python
