// The CSV files that keedmd writes. Numbers read back exactly, and text stays text.
#pragma once

#include <functional>
#include <string>
#include <string_view>

#include "keedmd/logs.hpp"

namespace keedmd::detail {

using TextSink = std::function<void(std::string_view)>;

void format_logs(const Logs& logs, const TextSink& sink);
std::string format_table(const Names& header, const Matrix& rows);

}  // namespace keedmd::detail
