#pragma once

#include <string>
#include <vector>

namespace keedmd::cli {

/// The `keedmd` program, given its arguments without its own name. Returns the exit status: 0, 2
/// for bad input or usage, and 1 for any other failure.
int run(std::vector<std::string> words);

}  // namespace keedmd::cli
