// The parts of the benchmarks that run in C++. bench/run drives them.
#pragma once

#include <algorithm>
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

struct PlantsOptions {
  Names plants;  ///< Empty for all.
  int seeds = 0;
  int first_seed = 0;
  double noise = 0;  ///< In the logs and in the loop, as a share of each signal's spread.
};
void rehearsal_verdicts(const PlantsOptions& options, bool as_json);

/// Prints the cases as a line of JSON. Then, for each name that it reads, the times of one replay.
void serve_control_timings();
/// The same for every kind of dynamics. It also saves the nonlinear cart-pole's model.
void serve_nonlinear_timings(const std::filesystem::path& model_file);

/// Adaptation, the monitor and tightened bounds, on worn plants and on sound ones.
void adaptation(int seeds, int first_seed, bool as_json);

/// Writes our times, and the peers' inputs.
void fit_timings(const std::filesystem::path& scratch, JsonWriter& json);

/// Writes two CSV files, and the seconds that each takes to read.
void csv_timings(const std::filesystem::path& scratch, JsonWriter& json);
/// The seconds that it takes to read these fields, and the sum of each.
void bag_timing(const std::filesystem::path& bag, const Names& fields, JsonWriter& json);

inline double median(Vector values) {
  std::sort(values.begin(), values.end());
  return (values[values.size() / 2] + values[(values.size() - 1) / 2]) / 2;
}

template <class Work>
double seconds(const Work& work) {
  const auto start = std::chrono::steady_clock::now();
  work();
  return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

/// The default fit of a built-in system, with its nominal model.
FitOptions usual_options(const System& system, std::uint64_t seed);

}  // namespace keedmd::bench
