#include <cstdio>
#include <sstream>

#include "bench.hpp"

keedmd::FitOptions keedmd::bench::usual_options(const System& system, std::uint64_t seed) {
  FitOptions options{.horizon = system.controller.horizon, .nominal = system.nominal, .seed = seed};
  if (system.gain_varies) options.dynamics = Dynamics::bilinear;
  return options;
}

namespace {

keedmd::Names comma_separated(const std::string& list) {
  keedmd::Names names;
  std::istringstream stream(list);
  for (std::string name; std::getline(stream, name, ',');) names.push_back(name);
  return names;
}

}  // namespace

int main(int argc, char** argv) try {
  using namespace keedmd::bench;
  const keedmd::Names words(argv + 1, argv + argc);
  if (words.size() == 4 && words[0] == "accuracy") {
    accuracy(words[1], std::stoi(words[2]), words[3] == "json");
  } else if (words.size() == 6 && words[0] == "rehearsal") {
    rehearsal_verdicts(
        {comma_separated(words[1]), std::stoi(words[2]), std::stoi(words[3]), std::stod(words[4])},
        words[5] == "json");
  } else if (words.size() == 1 && words[0] == "control") {
    serve_control_timings();
  } else if (words.size() == 2 && words[0] == "nonlinear") {
    serve_nonlinear_timings(words[1]);
  } else if (words.size() == 4 && words[0] == "adapt") {
    adaptation(std::stoi(words[1]), std::stoi(words[2]), words[3] == "json");
  } else if (words.size() == 2 && words[0] == "fit") {
    std::fputs(json_object([&](JsonWriter& json) { fit_timings(words[1], json); }).c_str(), stdout);
  } else if (words.size() == 2 && words[0] == "csv") {
    std::fputs(json_object([&](JsonWriter& json) { csv_timings(words[1], json); }).c_str(), stdout);
  } else if (words.size() == 3 && words[0] == "bag") {
    const auto write = [&](JsonWriter& json) {
      bag_timing(words[1], comma_separated(words[2]), json);
    };
    std::fputs(json_object(write).c_str(), stdout);
  } else {
    fail("use bench/run");
  }
  return 0;
} catch (const std::exception& error) {
  std::fprintf(stderr, "error: %s\n", error.what());
  return 1;
}
