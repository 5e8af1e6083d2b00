// One HTML page about a model, which works offline.
#pragma once

#include <functional>
#include <string>

#include "formats/json_writer.hpp"
#include "keedmd/model.hpp"

namespace keedmd::detail {

/// Judges the model on `logs`. `extra` may add members to the page's data.
std::string format_report(const Model& model, const Logs& logs, int horizon,
                          const std::function<void(JsonWriter&)>& extra = {});

}  // namespace keedmd::detail
