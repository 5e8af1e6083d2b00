// Stopping long work that runs on several threads.
#pragma once

#include <atomic>
#include <exception>
#include <functional>
#include <thread>
#include <utility>

namespace keedmd::detail {

/// Asks `poll` whether to go on, always on the thread that made this object.
class Watch {
 public:
  explicit Watch(std::function<void()> poll) : poll_(std::move(poll)) {}

  /// Once the poll has thrown, this throws the same on every thread.
  void check();

 private:
  std::function<void()> poll_;
  std::thread::id owner_ = std::this_thread::get_id();
  std::atomic<bool> stopped_ = false;
  std::exception_ptr reason_;
};

/// While it lives, `checkpoint` on this thread, and in the loops that it starts, checks `watch`.
class Watching {
 public:
  explicit Watching(Watch* watch);
  Watching(const Watching&) = delete;
  Watching& operator=(const Watching&) = delete;
  ~Watching();

  /// Null if there is none.
  static Watch* current();

 private:
  Watch* outer_;
};

/// A place where long work may be stopped by an exception.
void checkpoint();

}  // namespace keedmd::detail
