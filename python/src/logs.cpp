// Logs: from files, from arrays, and to and from a pickle. The package's Python wraps these.
#include <nanobind/stl/map.h>

#include <algorithm>
#include <new>
#include <utility>

#include "base/check.hpp"
#include "convert.hpp"
#include "logs/arrays/arrays.hpp"
#include "logs/assembly.hpp"
#include "logs/names.hpp"
#include "logs/rename.hpp"
#include "long_call.hpp"
#include "report/describe_columns.hpp"

namespace keedmd::python {

using namespace detail;
using namespace nb::literals;

namespace {

Vector vector_from(nb::handle object) { return Array(object, "a column").flat(); }

// `column` is a _table.Signal.
NamedArray named_array(nb::handle column) {
  const nb::object values = column.attr("values");
  Series described{{},
                   nb::cast<std::int64_t>(column.attr("origin")),
                   nb::cast<double>(column.attr("per_second")),
                   nb::cast<Names>(column.attr("labels"))};
  const auto load = [values, described](const std::vector<int>&) {
    std::vector<Series> series{described};
    series.front().values = vector_from(values);
    return series;
  };
  return {nb::cast<std::string>(column.attr("name")),
          static_cast<std::int64_t>(nb::len(values)),
          1,
          load,
          {},
          nb::cast<std::string>(column.attr("heading"))};
}

// Each table is a list of columns. They come one at a time, to save memory.
Logs assemble(const nb::dict& columns, const nb::iterable& tables, bool join, bool for_model) {
  const ExitGuard guard;  // The tables come from Python code.
  Assembly assembly(columns_from(columns), for_model);
  std::vector<Reading> readings;
  for (const nb::handle table : tables) {
    std::vector<NamedArray> arrays;
    for (const nb::handle column : table) arrays.push_back(named_array(column));
    Reading& reading = readings.emplace_back(
        Reading{join ? fmt::format("table {}", readings.size()) : "the data"});
    // An array is known here by its own name alone, and not by its number or a similar name.
    Request request = assembly.request();
    const auto absent = [&](const std::string& name) {
      return std::none_of(arrays.begin(), arrays.end(),
                          [&](auto& array) { return array.name == name; });
    };
    std::erase_if(request.signals, absent);
    if (absent(request.episode)) request.episode.clear();
    read_arrays(arrays, request, reading);
    if (!join) assembly.add(std::exchange(readings, {}));
  }
  if (join) assembly.add(std::move(readings));
  return assembly.finish();
}

template <class Field>
auto of_each_episode(Field Episode::*field) {
  return [field](const Logs& logs) {
    nb::list list;
    for (const Episode& episode : logs.episodes) list.append(DictWriter::convert(episode.*field));
    return list;
  };
}

nb::tuple state_of(const Logs& logs) {
  nb::list episodes;
  for (const Episode& e : logs.episodes) {
    episodes.append(nb::make_tuple(to_python(e.time), to_python(e.states), to_python(e.inputs),
                                   to_python(e.references), e.label, to_python(e.disturbances)));
  }
  return nb::make_tuple(DictWriter::convert(logs.columns), episodes, logs.notes, logs.warnings);
}

void restore(Logs& logs, const nb::tuple& state) {
  Logs restored{columns_from(state[0]), {}, nb::cast<Names>(state[2]), nb::cast<Names>(state[3])};
  const auto matrix = [](nb::handle values) { return Array(values, "an episode").matrix(); };
  for (const nb::handle e : state[1]) {
    restored.episodes.push_back({vector_from(e[0]), matrix(e[1]), matrix(e[2]), matrix(e[3]),
                                 nb::cast<std::string>(e[4]), matrix(e[5])});
  }
  new (&logs) Logs(std::move(restored));
}

}  // namespace

void bind_logs(nb::module_& module) {
  nb::class_<Logs>(module, "Logs",
                   "Episodes with named columns, as read_logs and System.simulate give them.")
      .def("__len__", [](const Logs& logs) { return logs.episodes.size(); })
      .def("__repr__",
           [](const Logs& logs) {
             return fmt::format("<keedmd.Logs: {} episodes of {}>", logs.episodes.size(),
                                join(logs.columns.measured()));
           })
      .def("__getstate__", state_of)
      .def("__setstate__", restore)
      .def_prop_ro(
          "columns", [](const Logs& logs) { return DictWriter::convert(logs.columns); },
          "What the columns mean.")
      .def_prop_ro("times", of_each_episode(&Episode::time),
                   "For each episode, its times in seconds.")
      .def_prop_ro("states", of_each_episode(&Episode::states),
                   "For each episode, (samples, measured).")
      .def_prop_ro("inputs", of_each_episode(&Episode::inputs),
                   "For each episode, (samples, inputs).")
      .def_prop_ro("disturbances", of_each_episode(&Episode::disturbances),
                   "For each episode, (samples, disturbances); empty if none.")
      .def_prop_ro("references", of_each_episode(&Episode::references),
                   "For each episode; empty if none.")
      .def_ro("notes", &Logs::notes, "What reading had to assume, or leave out.")
      .def_ro("warnings", &Logs::warnings, "Where reading may have gone wrong.")
      .def("save", write_logs, "file"_a, nb::call_guard<LongCall>(), "Write one CSV file.");

  using Paths = std::vector<std::filesystem::path>;
  using Pairs = std::map<std::string, std::string>;
  module.def("read_logs",
             [](const Paths& files, const nb::dict& columns, bool join, const Pairs& rename) {
               const Columns named = columns_from(columns);
               return long_call([&] { return read_logs(files, named, {join, rename}); });
             });
  module.def("read_logs_for",
             [](const Model& model, const Paths& files, bool join, const Pairs& rename) {
               return long_call([&] { return read_logs_for(model, files, {join, rename}); });
             });
  module.def("list_columns", [](const std::filesystem::path& log, const std::string& time,
                                const std::string& unit) {
    const ColumnList list = long_call([&] { return list_columns(log, time, unit); });
    return nb::make_tuple(DictWriter::convert(list.columns), list.warnings);
  });
  module.def("assemble", assemble);
  module.def("columns_named", columns_named);
  module.def("names_in_log", [](const nb::dict& columns, const Pairs& rename) {
    return names_in_log(columns_from(columns), rename);
  });
}

}  // namespace keedmd::python
