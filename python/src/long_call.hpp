// Calls that let other Python threads run.
#pragma once

#include <nanobind/nanobind.h>

#include <chrono>

#include "base/cancellation.hpp"
#include "keedmd/fit.hpp"

namespace keedmd::python {

/// Must live across anything that may give the GIL up: long work, or a call to Python code.
///
/// At exit, Python ends a daemon thread where it next asks for the GIL, and if that is below C++
/// frames the process aborts. So the exit waits for these objects to go, and making one afterwards
/// raises SystemExit.
class ExitGuard {
 public:
  ExitGuard();
  ExitGuard(const ExitGuard&) = delete;
  ExitGuard& operator=(const ExitGuard&) = delete;
  ~ExitGuard();

  /// Once, as the module loads.
  static void install();
};

/// While it lives, other Python threads run, and Ctrl-C or the exit stops the library's work.
class LongCall {
 public:
  LongCall() = default;
  LongCall(const LongCall&) = delete;
  LongCall& operator=(const LongCall&) = delete;
  ~LongCall();

 private:
  void poll();

  ExitGuard guard_;
  std::chrono::steady_clock::time_point polled_ = std::chrono::steady_clock::now();
  detail::Cancellation cancellation_{[this] { poll(); }};
  detail::CancellationScope scope_{&cancellation_};
  nanobind::gil_scoped_release release_;
};

/// Passes progress on to Python, at each new stage and otherwise a few times a second.
ProgressCallback throttled(const nanobind::callable& progress);

template <class Work>
auto long_call(const Work& work) {
  const LongCall guard;
  return work();
}

}  // namespace keedmd::python
