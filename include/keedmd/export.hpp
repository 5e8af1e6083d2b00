// A controller as source code for a microcontroller. docs/export.md describes what is written.
#pragma once

#include <cstddef>
#include <filesystem>
#include <string>

#include "keedmd/mpc.hpp"

namespace keedmd {

struct ExportOptions {
  std::string name = "controller";  ///< A C identifier. It prefixes the files and the functions.
  bool float32 = false;
};

/// In bytes, on a 32-bit target.
struct Footprint {
  std::size_t constants = 0;  ///< In flash.
  std::size_t code = 0;       ///< In flash; an allowance, since the compiler decides.
  std::size_t ram = 0;        ///< Static.
  std::size_t stack = 0;      ///< An allowance too.
};

/// Writes NAME.h, NAME.cpp, NAME_example.c and the runtime's headers: C++17 with no heap,
/// exceptions or dependencies. Throws `Error` for a model with custom features.
Footprint export_controller(const Model& model, const MpcOptions& mpc,
                            const std::filesystem::path& directory,
                            const ExportOptions& options = {});

}  // namespace keedmd
