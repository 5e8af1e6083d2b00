// What a control step reports. Exported controllers compile this header too, so it is C++17.
#pragma once

namespace keedmd {

/// With any status but `ok`, the input comes from the fallback: the rest of the last good plan,
/// then the nominal law. It is always finite and within the input bounds.
enum class Status {
  ok,
  bad_measurement,    ///< Not finite, absurdly large, or of the wrong length.
  bad_reference,      ///< Likewise.
  infeasible,         ///< No inputs satisfy the hard bounds.
  iteration_limit,    ///< The solver ran out of iterations.
  numerical_failure,  ///< The problem is too ill conditioned at this state.
};

/// The status as one word, spelled as above.
constexpr const char* to_string(Status status) {
  constexpr const char* kWords[] = {"ok",         "bad_measurement", "bad_reference",
                                    "infeasible", "iteration_limit", "numerical_failure"};
  return kWords[static_cast<int>(status)];
}

}  // namespace keedmd
