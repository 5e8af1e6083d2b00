// Calls that may take long.
#pragma once

#include <nanobind/nanobind.h>

#include <chrono>

#include "base/cancellation.hpp"

namespace keedmd::python {

/// While it lives, other Python threads run, and Ctrl-C stops the library's work.
class LongCall {
 private:
  using Clock = std::chrono::steady_clock;

  // Taking the GIL may mean waiting for another thread, so it is done seldom.
  void poll() {
    if (Clock::now() - polled_ < std::chrono::milliseconds(100)) return;
    const nanobind::gil_scoped_acquire acquire;
    if (PyErr_CheckSignals() != 0) throw nanobind::python_error();
    polled_ = Clock::now();
  }

  Clock::time_point polled_ = Clock::now();
  detail::Cancellation cancellation_{[this] { poll(); }};
  detail::CancellationScope watching_{&cancellation_};
  nanobind::gil_scoped_release release_;
};

template <class Work>
auto long_call(const Work& work) {
  const LongCall guard;
  return work();
}

}  // namespace keedmd::python
