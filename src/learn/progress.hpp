// Progress and cancellation for work that runs on several threads.
#pragma once

#include <atomic>
#include <exception>
#include <string>
#include <thread>
#include <utility>

#include "keedmd/fit.hpp"

namespace keedmd::detail {

/// Any thread may count work, but only the one that made this object calls the user.
class Progress {
 public:
  explicit Progress(ProgressCallback callback = {}) : callback_(std::move(callback)) {}

  /// Not to be called while other threads are counting.
  void begin(std::string stage, double work = 1) {
    stage_ = std::move(stage);
    work_ = work;
    done_ = 0;
    advance(0);
  }

  /// Once the callback has thrown, this throws the same on every thread.
  void advance(double work) {
    if (cancelled_) std::rethrow_exception(reason_);
    const double done = done_.fetch_add(work) + work;
    if (!callback_ || std::this_thread::get_id() != owner_) return;
    try {
      callback_(stage_, done < work_ ? done / work_ : 1);
    } catch (...) {
      reason_ = std::current_exception();
      cancelled_ = true;
      throw;
    }
  }

 private:
  ProgressCallback callback_;
  std::thread::id owner_ = std::this_thread::get_id();
  std::string stage_;
  double work_ = 1;
  std::atomic<double> done_ = 0;
  std::atomic<bool> cancelled_ = false;
  std::exception_ptr reason_;
};

}  // namespace keedmd::detail
