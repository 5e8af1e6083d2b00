// Telling a file's form from its first bytes, and handing it to that form's reader.
#pragma once

#include <filesystem>
#include <vector>

#include "logs/source.hpp"

namespace keedmd::detail {

/// The wanted columns of one file. A signal's name may start with the file's, as in command.data
/// for the column data of command.csv. Throws `Error`, naming the file, if it is broken.
Reading read_source(const std::filesystem::path& file, const Request& request);

/// The path itself; or, for the folder of a ROS 2 bag, the files into which it is split.
std::vector<std::filesystem::path> files_of_log(const std::filesystem::path& path);

}  // namespace keedmd::detail
