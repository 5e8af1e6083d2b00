// Tables in which each row holds a time, a signal's name, and its value.
#pragma once

#include "logs/csv/layout.hpp"
#include "logs/input_file.hpp"
#include "logs/source.hpp"

namespace keedmd::detail {

/// For a table whose header has none of the wanted signals. `head` holds the lines before `rest`.
/// False, with nothing read, if the table is not of this form.
bool read_long_form(InputFile& rest, const Names& head, const Layout& layout,
                    const Request& request, Reading& reading);

}  // namespace keedmd::detail
