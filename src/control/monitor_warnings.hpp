// What the fronts say when a controller's monitor has something to report.
#pragma once

#include <cstdint>

#include "keedmd/mpc.hpp"

namespace keedmd::detail {

class MonitorWarnings {
 public:
  /// It advises no setting that these options have already.
  explicit MonitorWarnings(const MpcOptions& options)
      : offset_free_(options.offset_free), adapt_(options.adapt) {}

  /// Call it after each step. Each warning is given once, and nothing else allocates.
  Names after_step(const Monitor& monitor);

 private:
  bool offset_free_;
  bool adapt_;
  Monitor given_;
  std::int64_t step_ = -1;
};

}  // namespace keedmd::detail
