// Logs, fitting and prediction. The package's Python wraps these.
#include <chrono>
#include <utility>

#include "base/check.hpp"
#include "convert.hpp"
#include "data/columns.hpp"
#include "data/stamps.hpp"
#include "logs/csv/layout.hpp"
#include "logs/units.hpp"
#include "long_call.hpp"

namespace keedmd::python {

using namespace detail;
using namespace nb::literals;

namespace {

void add_episode(Logs& logs, const nb::object& time, const nb::object& states,
                 const nb::object& inputs, const nb::object& references, std::string label) {
  const int measured = count(logs.columns.measured());
  Episode episode{{},
                  Array(states, "states").matrix(measured),
                  Array(inputs, "inputs").matrix(count(logs.columns.input)),
                  {},
                  std::move(label)};
  if (!references.is_none()) episode.references = Array(references, "references").matrix(measured);
  if (!time.is_none()) {
    const Array array(time, "time");
    const auto stamps = array.vector(episode.states.rows());
    episode.time.assign(stamps.begin(), stamps.end());
  }
  if (episode.inputs.rows() != episode.states.rows()) {
    fail("inputs has {} rows, but states has {}", episode.inputs.rows(), episode.states.rows());
  }
  logs.episodes.push_back(std::move(episode));
}

// As a file's are.
void mend_times(Logs& logs) {
  StampRepairs repairs;
  for (Episode& episode : std::exchange(logs.episodes, {})) {
    for (Episode& part : mend_stamps(std::move(episode), repairs))
      logs.episodes.push_back(std::move(part));
  }
  report_repairs(repairs, "the data", logs.columns.time, logs.notes);
}

// Each episode is a tuple of `add_episode`'s arguments. They come one at a time, to save memory.
Logs make_logs(const nb::dict& columns, const nb::iterable& episodes) {
  Logs logs{columns_from(columns)};
  check_columns(logs.columns);
  for (const nb::handle e : episodes)
    add_episode(logs, e[0], e[1], e[2], e[3], nb::cast<std::string>(e[4]));
  mend_times(logs);
  return logs;
}

Model fit_logs(const Logs& logs, const nb::dict& keywords, const nb::callable& progress) {
  FitOptions options = fit_options_from(keywords, logs.columns);
  std::chrono::steady_clock::time_point last;
  std::string shown;
  options.progress = [&](std::string_view stage, double done) {
    const auto now = std::chrono::steady_clock::now();
    if (stage == shown && now - last < std::chrono::milliseconds(50)) return;
    last = now;
    shown = stage;
    const nb::gil_scoped_acquire acquire;
    progress(shown, done);
  };
  return long_call([&] { return fit(logs, options).model; });
}

nb::dict predict_logs(const Model& model, const Logs& logs, int horizon, int stride, bool keep,
                      int relift, bool free_run, int skip) {
  const Prediction prediction = long_call([&] {
    return predict(model, logs, {horizon, stride, keep, relift, free_run, skip});
  });
  nb::list rollouts;
  for (const Rollout& window : prediction.rollouts) {
    rollouts.append(nb::make_tuple(window.episode, window.start, to_python(window.states)));
  }
  nb::dict result;
  result["horizon"] = prediction.horizon;
  result["windows"] = prediction.windows;
  result["rmse"] = to_python(prediction.rmse);
  result["rmse_by_step"] = to_python(prediction.rmse_by_step);
  result["rollouts"] = rollouts;
  result["notes"] = prediction.notes;
  result["warnings"] = prediction.warnings;
  return result;
}

template <class Field>
auto of_each_episode(Field Episode::*field) {
  return [field](const Logs& logs) {
    nb::list list;
    for (const Episode& episode : logs.episodes) list.append(DictWriter::convert(episode.*field));
    return list;
  };
}

}  // namespace

void bind_learning(nb::module_& module) {
  nb::class_<Logs>(module, "Logs",
                   "Episodes with named columns, as read_logs and System.simulate give them.")
      .def("__len__", [](const Logs& logs) { return logs.episodes.size(); })
      .def("__repr__",
           [](const Logs& logs) {
             return fmt::format("<keedmd.Logs: {} episodes of {}>", logs.episodes.size(),
                                join(logs.columns.measured()));
           })
      .def_prop_ro(
          "columns", [](const Logs& logs) { return DictWriter::convert(logs.columns); },
          "What the columns mean.")
      .def_prop_ro("times", of_each_episode(&Episode::time),
                   "For each episode, its times in seconds.")
      .def_prop_ro("states", of_each_episode(&Episode::states),
                   "For each episode, (samples, measured).")
      .def_prop_ro("inputs", of_each_episode(&Episode::inputs),
                   "For each episode, (samples, inputs).")
      .def_prop_ro("references", of_each_episode(&Episode::references),
                   "For each episode; empty if none.")
      .def_ro("notes", &Logs::notes, "What reading had to assume, or leave out.")
      .def("save", write_logs, "file"_a, nb::call_guard<LongCall>(), "Write one CSV file.");

  module.def("read_logs",
             [](const std::vector<std::filesystem::path>& files, const nb::dict& columns) {
               const Columns named = columns_from(columns);
               return long_call([&] { return read_logs(files, named); });
             });
  module.def("read_logs_for", read_logs_for, nb::call_guard<LongCall>());
  module.def("make_logs", make_logs);
  module.def("counts_per_second", [](const std::string& unit, std::string name, double first) {
    return counts_per_second(unit, {std::move(name)}, first);
  });
  module.def("columns_named", columns_named);
  module.def("check_radians",
             [](std::string name) { check_radians("the data", {std::move(name)}); });
  module.def("fit", fit_logs);
  module.def("predict", predict_logs);
  module.def("overall_error", overall_error, nb::call_guard<LongCall>());
  module.def("write_report", write_report, nb::call_guard<LongCall>());
  module.def("free_runs", [](const Model& model, const Logs& logs) {
    return DictWriter::convert(long_call([&] { return free_runs(model, logs); }));
  });
  module.def("compare", [](const Model& model, const Logs& logs, int horizon) {
    return DictWriter::convert(long_call([&] { return compare(model, logs, horizon); }));
  });
}

}  // namespace keedmd::python
