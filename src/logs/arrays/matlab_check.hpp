// Vetting a MAT-file of version 5, 6 or 7 before matio sees it.
#pragma once

#include <map>
#include <string>

#include "logs/binary/binary_file.hpp"

namespace keedmd::detail {

/// Throws `Error` if an array lies too deep in its variable, or if the file has had too many.
void check_mat_limits(int depth, int arrays);

/// matio believes the sizes in a file, follows any depth of nesting, and fills in for data that are
/// not there. This walks through the file's elements in constant memory, and throws `Error` for any
/// of those. Returns the class of each variable that is an object, which matio cannot name.
std::map<std::string, std::string> check_mat_elements(BinaryFile& file);

}  // namespace keedmd::detail
