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

/// Whether the model still describes the plant. None of this changes a step's status.
struct Monitor {
  /// The RMS one-step error of about the last ten steps, as a multiple of the held-out one, in the
  /// measurement where that is largest. Zero if the model has no held-out error.
  float error = 0;
  bool error_lasts = false;    ///< It has been large for ten steps or more.
  bool outside = false;        ///< The last measurement lay outside the logs.
  bool outside_lasts = false;  ///< So did the last ten.
  bool long_turn = false;      ///< An angle is being sent more than half a turn.
};

/// The status as one word, spelled as above.
constexpr const char* to_string(Status status) {
  constexpr const char* kWords[] = {"ok",         "bad_measurement", "bad_reference",
                                    "infeasible", "iteration_limit", "numerical_failure"};
  return kWords[static_cast<int>(status)];
}

}  // namespace keedmd
