// How fast logs are read.
#include <cmath>

#include "bench.hpp"

namespace keedmd::bench {

void csv_timings(const std::filesystem::path& scratch, JsonWriter& json) {
  System system = built_in_system("cart-pole");
  system.planner = {};  // So that the samples do not take minutes to make.
  system.columns.reference.clear();
  system.steps = 199;
  system.start_range = {1, 0.25, 0.5, 0.5};
  Logs logs = simulate(system, {.episodes = 4000});
  const auto time_reading = [&](const char* name) {
    const std::filesystem::path file = scratch / name;
    write_logs(logs, file);
    double best = kInfinity;
    for (int turn = 0; turn < 5; ++turn)
      best = std::min(best, seconds([&] { read_logs({file}, system.columns); }));
    json(name, best);
  };
  time_reading("every_digit.csv");
  for (Episode& episode : logs.episodes) {
    for (Matrix* part : {&episode.states, &episode.inputs}) {
      for (double& value : part->values()) value = std::round(1e6 * value) / 1e6;
    }
  }
  time_reading("six_decimals.csv");
}

void bag_timing(const std::filesystem::path& bag, const Names& fields, JsonWriter& json) {
  Logs logs;
  json("seconds", seconds([&] { logs = read_logs({bag}, {.state = fields}); }));
  Vector sums(fields.size());
  for (const Episode& episode : logs.episodes) {
    for (int j = 0; j < count(sums); ++j) {
      for (const double value : column(episode.states, j)) sums[j] += std::isnan(value) ? 0 : value;
    }
  }
  json("sums", sums);
}

}  // namespace keedmd::bench
