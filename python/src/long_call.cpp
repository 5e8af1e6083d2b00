#include "long_call.hpp"

#include <nanobind/stl/string.h>

#include <atomic>
#include <thread>

namespace keedmd::python {

namespace nb = nanobind;

namespace {

using Clock = std::chrono::steady_clock;

// Taking the GIL may mean waiting for another thread, so Ctrl-C is looked for seldom.
constexpr std::chrono::milliseconds kPollInterval{100};
constexpr std::chrono::milliseconds kProgressInterval{50};  // Often enough to look continuous.
// Work stops within a fraction of this. A call that is blocked, as on a pipe, is left behind.
constexpr std::chrono::seconds kExitPatience{5};

struct Exiting : std::exception {};

std::atomic<int> guards_alive = 0;
std::atomic<bool> exiting = false;
std::atomic<bool> left_behind = false;
thread_local bool runs_the_exit = false;  // Later exit handlers may still use the library.

void stop_if_exiting() {
  if (exiting && !runs_the_exit) throw Exiting();
}

void wait_for_other_threads() {
  runs_the_exit = true;
  exiting = true;
  const nb::gil_scoped_release release;
  const Clock::time_point deadline = Clock::now() + kExitPatience;
  while (guards_alive > 0 && Clock::now() < deadline)
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  left_behind = true;
}

}  // namespace

ExitGuard::ExitGuard() {
  stop_if_exiting();
  ++guards_alive;
}

ExitGuard::~ExitGuard() { --guards_alive; }

void ExitGuard::install() {
  nb::register_exception_translator([](const std::exception_ptr& thrown, void* /*payload*/) {
    try {
      std::rethrow_exception(thrown);
    } catch (const Exiting&) {
      PyErr_SetNone(PyExc_SystemExit);  // It ends a thread without a word.
    }
  });
  nb::module_::import_("atexit").attr("register")(nb::cpp_function(wait_for_other_threads));
  nb::set_leak_warnings(false);  // What a daemon thread holds is never freed.
}

LongCall::~LongCall() {
  while (left_behind && !runs_the_exit) std::this_thread::sleep_for(kExitPatience);
}

ProgressCallback throttled(const nb::callable& progress) {
  return [&progress, last = Clock::time_point(), shown = std::string()](std::string_view stage,
                                                                        double done) mutable {
    const auto now = Clock::now();
    if (stage == shown && now - last < kProgressInterval) return;
    last = now;
    shown = stage;
    const nb::gil_scoped_acquire acquire;
    progress(shown, done);
  };
}

void LongCall::poll() {
  stop_if_exiting();
  if (Clock::now() - polled_ < kPollInterval) return;
  const nb::gil_scoped_acquire acquire;
  if (PyErr_CheckSignals() != 0) throw nb::python_error();
  polled_ = Clock::now();
}

}  // namespace keedmd::python
