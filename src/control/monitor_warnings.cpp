#include "control/monitor_warnings.hpp"

#include <utility>

#include "base/check.hpp"

namespace keedmd::detail {

Names MonitorWarnings::after_step(const Monitor& monitor) {
  ++step_;
  Names warnings;
  if (monitor.error_lasts && !std::exchange(given_.error_lasts, true)) {
    warnings.push_back(fmt::format(
        "At step {} the model's one-step error has stayed large, and is {:.3g} times its held-out "
        "error. {} may have changed: {}fit again on new logs.",
        step_, monitor.error,
        offset_free_
            ? "The plant"
            : "An unmeasured load may be acting, which offset_free = true allows for. Or the plant",
        adapt_ ? "" : "set adapt = true, or "));
  }
  if (monitor.outside_lasts && !std::exchange(given_.outside_lasts, true)) {
    warnings.push_back(
        fmt::format("At step {} the state has stayed outside the logs. Bound it, or log such runs "
                    "and fit again.",
                    step_));
  }
  if (monitor.long_turn && !std::exchange(given_.long_turn, true)) {
    warnings.push_back(
        fmt::format("At step {} an angle's target is over half a turn away, so the controller goes "
                    "the long way round. Set shortest_turn = true to take the near way.",
                    step_));
  }
  return warnings;
}

}  // namespace keedmd::detail
