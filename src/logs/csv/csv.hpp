// Delimited text: a table with a signal in each column, or the long form with one value in each
// row.
#pragma once

#include "logs/source.hpp"
#include "logs/text_file.hpp"

namespace keedmd::detail {

void read_csv(TextFile& file, const Request& request, Reading& reading);

}  // namespace keedmd::detail
