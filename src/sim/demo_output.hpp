// What `keedmd demo` prints and writes.
#pragma once

#include <string>

#include "formats/output_file.hpp"
#include "sim/demo.hpp"

namespace keedmd::detail {

std::string describe_demo(const Demo& demo);
std::string describe_demo_as_json(const Demo& demo);

/// Its logs, settings, best model and report, as a starting point for the user's own.
Files demo_files(const Demo& demo);
/// Throws `Error` if those would replace files that no earlier demonstration wrote.
void check_demo_directory(const std::filesystem::path& directory);

/// The flags that tell `keedmd fit` about these columns.
std::string column_flags(const Columns& columns);

}  // namespace keedmd::detail
