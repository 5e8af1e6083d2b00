#include "base/parallel.hpp"

#include <oneapi/tbb/parallel_for.h>
#include <oneapi/tbb/task_arena.h>
#include <oneapi/tbb/task_group.h>

#include <algorithm>
#include <atomic>
#include <exception>
#include <utility>
#include <vector>

#include "base/cancellation.hpp"
#include "runtime/dense.hpp"

namespace keedmd::detail {

// Carries an exception round oneTBB and not through it. oneTBB may have been built for another C++
// runtime than ours.
class FirstError {
 public:
  /// Skips the work once some other has failed.
  template <class Work>
  void guard(const Work& work) {
    try {
      if (!failed_) work();
    } catch (...) {
      if (!failed_.exchange(true)) error_ = std::current_exception();
    }
  }

  /// To be called once all the work has ended.
  void rethrow() {
    if (failed_.exchange(false)) std::rethrow_exception(std::exchange(error_, nullptr));
  }

 private:
  std::atomic<bool> failed_ = false;
  std::exception_ptr error_;
};

void parallel_for(int count, const std::function<void(int)>& body) {
  Cancellation* const cancellation = CancellationScope::current();
  const auto cancellable = [&](int i) {
    const CancellationScope scope(cancellation);
    checkpoint();
    body(i);
  };
  if (count == 1) return cancellable(0);
  FirstError error;
  // Isolation keeps a thread that waits here from starting on some long outer task.
  tbb::this_task_arena::isolate([&] {
    // Its own context, so that a caller who cancels oneTBB work cannot cut this loop short
    // unnoticed.
    tbb::task_group_context context(tbb::task_group_context::isolated);
    tbb::parallel_for(
        0, count, [&](int i) { error.guard([&] { cancellable(i); }); }, tbb::simple_partitioner(),
        context);
  });
  error.rethrow();
}

Matrix parallel_sum(int count, int rows, int cols, const std::function<void(int, Matrix&)>& body) {
  constexpr double kMostNumbers = 4e6;  // In all the partial sums together.
  constexpr double kMostParts = 16;     // Enough to keep a workstation's cores busy.
  const int affordable =
      static_cast<int>(std::min(kMostParts, kMostNumbers / (1.0 + 1.0 * rows * cols)));
  const int parts = std::clamp(count, 1, std::max(affordable, 2));
  std::vector<Matrix> sums(parts, Matrix(rows, cols));
  parallel_for(parts, [&](int part) {
    for (int i = part; i < count; i += parts) {
      checkpoint();
      body(i, sums[part]);
    }
  });
  for (int part = 1; part < parts; ++part) {
    runtime::add_scaled(1.0, sums[part].data(), rows * cols, sums[0].data());
  }
  return std::move(sums[0]);
}

void with_threads(int threads, const std::function<void()>& body) {
  if (threads == 0 || threads >= tbb::this_task_arena::max_concurrency()) return body();
  FirstError error;
  tbb::task_arena(threads).execute([&] { error.guard(body); });
  error.rethrow();
}

struct Background::Group {
  tbb::task_group tasks;
  FirstError error;
};

Background::Background() : group_(std::make_unique<Group>()) {}
Background::~Background() { group_->tasks.wait(); }

void Background::start(std::function<void()> job) {
  group_->tasks.run([this, job = std::move(job)] { group_->error.guard(job); });
}

void Background::finish() {
  group_->tasks.wait();
  group_->error.rethrow();
}

}  // namespace keedmd::detail
