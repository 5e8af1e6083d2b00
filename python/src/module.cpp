#include "cli/run.hpp"
#include "convert.hpp"
#include "long_call.hpp"

namespace nb = nanobind;

// keedmd::Error derives from std::invalid_argument, so it arrives as a ValueError.
NB_MODULE(_core, module) {
  nb::register_exception_translator([](const std::exception_ptr& thrown, void* /*payload*/) {
    try {
      std::rethrow_exception(thrown);
    } catch (const std::system_error& error) {
      PyErr_SetString(PyExc_OSError, error.what());
    }
  });
  keedmd::python::ExitGuard::install();
  module.attr("__version__") = keedmd::version();
  module.def("run_command", keedmd::cli::run, nb::call_guard<nb::gil_scoped_release>());
  keedmd::python::bind_model(module);
  keedmd::python::bind_logs(module);
  keedmd::python::bind_learning(module);
  keedmd::python::bind_control(module);
  keedmd::python::bind_systems(module);
  keedmd::python::bind_rehearsal(module);
}
