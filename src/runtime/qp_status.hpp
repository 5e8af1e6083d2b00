// How a solve ends, on either path.
#pragma once

namespace keedmd::runtime {

enum class QpStatus { solved, infeasible, iteration_limit, numerical_failure };

}  // namespace keedmd::runtime
