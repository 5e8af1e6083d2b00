// Progress and cancellation for work that runs on several threads.
#pragma once

#include <algorithm>
#include <atomic>
#include <functional>
#include <string>
#include <string_view>
#include <utility>

#include "base/cancellation.hpp"

namespace keedmd::detail {

/// Any thread may count work, but only the one that made this object calls the user.
class Progress {
 public:
  explicit Progress(std::function<void(std::string_view, double)> callback = {})
      : cancellation_([this, callback = std::move(callback)] {
          if (callback) callback(stage_, std::min(1.0, done_ / work_));
        }) {}

  /// Not to be called while other threads are counting.
  void begin(std::string stage, double work = 1) {
    stage_ = std::move(stage);
    work_ = work;
    done_ = 0;
    advance(0);
  }

  /// Once the callback has thrown, this throws the same on every thread.
  void advance(double work) {
    done_ += work;
    cancellation_.check();
  }

 private:
  std::string stage_;
  double work_ = 1;
  std::atomic<double> done_ = 0;
  Cancellation cancellation_;
};

}  // namespace keedmd::detail
