// Threads. Work is cut up by its size alone, never by the number of threads, and partial sums are
// added in a fixed order. So results do not depend on the threads that computed them.
#pragma once

#include <functional>
#include <memory>

#include "keedmd/matrix.hpp"

namespace keedmd::detail {

/// Runs body(0) … body(count − 1) in any order. Calls may nest, and exceptions pass through.
/// Each body is preceded by a `checkpoint`.
void parallel_for(int count, const std::function<void(int)>& body);

/// A rows × cols matrix, to which each of body(0, sum) … body(count − 1, sum) has added its part.
Matrix parallel_sum(int count, int rows, int cols, const std::function<void(int, Matrix&)>& body);

/// Runs `body` with at most this many threads for the calls above. Zero allows all cores.
void with_threads(int threads, const std::function<void()>& body);

/// One job at a time, run by a spare thread if there is one and else by `finish`.
class Background {
 public:
  Background();
  ~Background();  ///< Waits for the job, and drops what it threw.
  void start(std::function<void()> job);
  /// Helps with the job until it is done, and throws what it threw.
  void finish();

 private:
  struct Group;
  std::unique_ptr<Group> group_;
};

}  // namespace keedmd::detail
