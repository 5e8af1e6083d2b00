// Stopping long work that runs on several threads.
#pragma once

#include <atomic>
#include <exception>
#include <functional>
#include <thread>
#include <utility>

namespace keedmd::detail {

/// Asks `poll` whether to go on, always on the thread that made this object.
class Cancellation {
 public:
  explicit Cancellation(std::function<void()> poll) : poll_(std::move(poll)) {}

  /// Once the poll has thrown, this throws the same on every thread.
  void check();

 private:
  std::function<void()> poll_;
  std::thread::id owner_ = std::this_thread::get_id();
  std::atomic<bool> stopped_ = false;
  std::exception_ptr reason_;
};

/// While it lives, `checkpoint` on this thread, and in the loops that it starts, checks
/// `cancellation`.
class CancellationScope {
 public:
  explicit CancellationScope(Cancellation* cancellation);
  CancellationScope(const CancellationScope&) = delete;
  CancellationScope& operator=(const CancellationScope&) = delete;
  ~CancellationScope();

  /// Null if there is none.
  static Cancellation* current();

 private:
  Cancellation* outer_;
};

/// A place where long work may be stopped by an exception.
void checkpoint();

}  // namespace keedmd::detail
