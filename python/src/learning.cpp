// Fitting and prediction. The package's Python wraps these.
#include "convert.hpp"

#include "long_call.hpp"

namespace keedmd::python {

using namespace detail;

namespace {

Model fit_logs(const Logs& logs, const nb::dict& keywords, const nb::callable& progress,
               nb::handle mpc) {
  FitOptions options = fit_options_from(keywords, logs.columns);
  if (!mpc.is_none()) options.mpc = mpc_options_from(mpc, logs.columns);
  options.progress = throttled(progress);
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

}  // namespace

void bind_learning(nb::module_& module) {
  module.def("fit", fit_logs, nb::arg(), nb::arg(), nb::arg(), nb::arg().none());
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
