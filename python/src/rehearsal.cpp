// Rehearsal. The package's Python wraps this.
#include "convert.hpp"
#include "long_call.hpp"
#include "report/rehearsal_output.hpp"

namespace keedmd::python {
namespace {

Matrix rows_or_none(const nb::dict& task, const char* name, int width, Signals signals) {
  if (!task.contains(name) || task[name].is_none()) return {};
  const Array array(task[name], name, signals);
  const auto values = array.rows(width);
  return Matrix(static_cast<int>(values.size()) / std::max(width, 1), width,
                {values.begin(), values.end()});
}

Rehearsal rehearse_logs(const Model& model, const Logs& logs, const nb::dict& mpc,
                        const nb::dict& task, const nb::callable& progress) {
  const Columns* columns = &model.columns();
  const MpcOptions controller = mpc_options_from(mpc, *columns);
  const Matrix first = rows_or_none(task, "start", model.measured(), {columns, Signals::measured});
  const RehearseOptions options{
      {rows_or_none(task, "reference", model.states(), {columns, Signals::states}),
       rows_or_none(task, "input_reference", model.inputs(), {columns, Signals::inputs}),
       rows_or_none(task, "forecast", model.disturbances(), {columns, Signals::disturbances})},
      {first.values().begin(), first.values().end()},
      nb::cast<std::uint64_t>(task["seed"]),
      throttled(progress)};
  return long_call([&] { return rehearse(model, logs, controller, options); });
}

}  // namespace

void bind_rehearsal(nb::module_& module) {
  module.def("rehearse", [](const Model& model, const Logs& logs, const nb::dict& mpc,
                            const nb::dict& task, const nb::callable& progress) {
    const Rehearsal rehearsal = rehearse_logs(model, logs, mpc, task, progress);
    return nb::make_tuple(DictWriter::convert(rehearsal),
                          detail::describe_rehearsal(model, rehearsal));
  });
  module.def("write_rehearsal_report",
             [](const Model& model, const Logs& logs, const nb::dict& mpc, const nb::dict& task,
                const nb::callable& progress, const std::filesystem::path& file, int horizon) {
               const Rehearsal rehearsal = rehearse_logs(model, logs, mpc, task, progress);
               const LongCall call;
               write_rehearsal_report(model, logs, rehearsal, file, horizon);
             });
  module.def("mpc_template", mpc_template,
             "The text of an mpc.toml to start from, scaled from the logs.");
}

}  // namespace keedmd::python
