#include "base/cancellation.hpp"

namespace keedmd::detail {
namespace {

thread_local Cancellation* current_cancellation = nullptr;

}  // namespace

void Cancellation::check() {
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

CancellationScope::CancellationScope(Cancellation* cancellation)
    : outer_(std::exchange(current_cancellation, cancellation)) {}
CancellationScope::~CancellationScope() { current_cancellation = outer_; }
Cancellation* CancellationScope::current() { return current_cancellation; }

void checkpoint() {
  if (current_cancellation != nullptr) current_cancellation->check();
}

}  // namespace keedmd::detail
