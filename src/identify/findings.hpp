// What a finished model says about its plant, in sentences for the summary's notes.
#pragma once

#include <string>

#include "model/model_data.hpp"

namespace keedmd::detail {

/// For a state-space model: its sensors' noise, its loads, whether the logs show feedback, its
/// feedthrough, and each path's gain, dead time and settling time. A model with a lifting has no
/// such paths, and gets `note_timing` alone.
void note_findings(ModelData& model);

/// For a lifted model: which inputs act late, and which within the sample.
void note_timing(ModelData& model);

/// "250 ms", "90 s", "40 min", "3.5 h".
std::string readable_time(double seconds);

}  // namespace keedmd::detail
