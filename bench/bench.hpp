// The parts of the benchmarks that run in C++. bench/run drives them.
#pragma once

#include <chrono>
#include <filesystem>

#include "base/check.hpp"
#include "formats/json_writer.hpp"
#include "keedmd/keedmd.hpp"
#include "linalg/algebra.hpp"

namespace keedmd::bench {

using namespace detail;

/// `data` holds the real logs, or is empty.
void accuracy(const std::filesystem::path& data, int seeds, bool as_json);

/// Prints the cases as a line of JSON. Then, for each name that it reads, the times of one replay.
void serve_control_timings();

/// Writes our times, and the peers' inputs.
void fit_timings(const std::filesystem::path& scratch, JsonWriter& json);

template <class Work>
double seconds(const Work& work) {
  const auto start = std::chrono::steady_clock::now();
  work();
  return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

/// The default fit of a built-in system, with its nominal model.
FitOptions usual_options(const System& system, std::uint64_t seed);

}  // namespace keedmd::bench
