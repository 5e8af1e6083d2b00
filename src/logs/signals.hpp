// Reading signals that have a value for every step, such as a reference or a forecast.
#pragma once

#include <filesystem>

#include "keedmd/logs.hpp"

namespace keedmd::detail {

/// A column for each name, and a row for each step. The first `required` names must be in the file;
/// the column of any other that is absent is NaN. The rows of a table are the steps. Signals with
/// stamps of their own are held between them, and taken every `dt` from the first time at which all
/// have a value. Throws `Error` if a value is missing in one of the first `whole` columns.
Matrix read_signals(const std::filesystem::path& file, const Names& names, int required, int whole,
                    double dt);

}  // namespace keedmd::detail
