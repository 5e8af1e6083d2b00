// Rehearsal. The package's Python wraps this.
#include "convert.hpp"
#include "long_call.hpp"
#include "report/rehearsal_output.hpp"

namespace keedmd::python {
namespace {

Matrix rows_or_none(nb::handle object, const char* name, int width, Signals signals) {
  if (object.is_none()) return {};
  const Array array(object, name, signals);
  const auto values = array.rows(width);
  return Matrix(static_cast<int>(values.size()) / std::max(width, 1), width,
                {values.begin(), values.end()});
}

Rehearsal rehearse_logs(const Model& model, const Logs& logs, const nb::dict& mpc,
                        nb::handle reference, nb::handle input_reference, nb::handle forecast,
                        nb::handle start, std::uint64_t seed, const nb::callable& progress) {
  const Columns* columns = &model.columns();
  const MpcOptions controller = mpc_options_from(mpc, *columns);
  const Matrix first = rows_or_none(start, "start", model.measured(), {columns, Signals::measured});
  const RehearseOptions options{
      {rows_or_none(reference, "reference", model.states(), {columns, Signals::states}),
       rows_or_none(input_reference, "input_reference", model.inputs(), {columns, Signals::inputs}),
       rows_or_none(forecast, "forecast", model.disturbances(), {columns, Signals::disturbances})},
      {first.values().begin(), first.values().end()},
      seed,
      throttled(progress)};
  return long_call([&] { return rehearse(model, logs, controller, options); });
}

}  // namespace

void bind_rehearsal(nb::module_& module) {
  nb::class_<Rehearsal>(module, "RehearsalResult")
      .def("fields", [](const Rehearsal& rehearsal) { return DictWriter::convert(rehearsal); })
      .def("describe",
           [](const Rehearsal& rehearsal, const Model& model) {
             return detail::describe_rehearsal(model, rehearsal);
           })
      .def(
          "write_report",
          [](const Rehearsal& rehearsal, const Model& model, const Logs& logs,
             const std::filesystem::path& file,
             int horizon) { write_rehearsal_report(model, logs, rehearsal, file, horizon); },
          nb::call_guard<LongCall>());
  module.def("rehearse", rehearse_logs, nb::arg(), nb::arg(), nb::arg(), nb::arg().none(),
             nb::arg().none(), nb::arg().none(), nb::arg().none(), nb::arg(), nb::arg());
  module.def("mpc_template", mpc_template,
             "The text of an mpc.toml to start from, scaled from the logs.");
}

}  // namespace keedmd::python
