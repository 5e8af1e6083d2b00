// model.json. docs/model-format.md describes it.
#pragma once

#include <string>

#include "keedmd/model.hpp"

namespace keedmd::detail {

inline constexpr int kModelFormatVersion = 3;
inline constexpr const char* kModelFormatName = "keedmd-model";

std::string format_model(const Model& model);

/// Throws `Error`, naming `source` and the key, unless the text is a whole and consistent model.
Model parse_model(const std::string& text, const std::string& source, const CustomFeatures& custom);

}  // namespace keedmd::detail
