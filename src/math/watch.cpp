#include "math/watch.hpp"

namespace keedmd::detail {
namespace {

thread_local Watch* current_watch = nullptr;

}  // namespace

void Watch::check() {
  if (stopped_) std::rethrow_exception(reason_);
  if (std::this_thread::get_id() != owner_) return;
  try {
    poll_();
  } catch (...) {
    reason_ = std::current_exception();
    stopped_ = true;
    throw;
  }
}

Watching::Watching(Watch* watch) : outer_(std::exchange(current_watch, watch)) {}
Watching::~Watching() { current_watch = outer_; }
Watch* Watching::current() { return current_watch; }

void checkpoint() {
  if (current_watch != nullptr) current_watch->check();
}

}  // namespace keedmd::detail
