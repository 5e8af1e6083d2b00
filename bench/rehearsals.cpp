// Whether a rehearsal's verdict foretells the cost on the true plant.
#include <cstdio>

#include "bench.hpp"
#include "formats/keywords.hpp"
#include "plants.hpp"
#include "rehearsal/rehearse.hpp"
#include "report/describe.hpp"

namespace keedmd::bench {
namespace {

constexpr double kMustFail = 2;
constexpr double kShouldPass = 1.2;

struct Tally {
  int costly = 0;
  int costly_called_good = 0;
  int fine = 0;
  int fine_called_good = 0;
  int templates = 0;
  int good_templates = 0;
  double longest_seconds = 0;
};

// Good only if it is so for each of the plant's tasks.
Verdict rehearse_tasks(const TestPlant& plant, const Model& model, const Cast& cast) {
  Verdict verdict = Verdict::good;
  for (const Scenario& task : plant.tasks) {
    Progress progress;
    const RehearseOptions options{{.reference = task.reference, .forecast = task.disturbances},
                                  {task.start.begin(), task.start.begin() + model.measured()}};
    const Rehearsal rehearsal = rehearse_on(cast, model, plant.controller, options, progress);
    if (verdict != Verdict::poor && rehearsal.verdict != Verdict::good) {
      verdict = rehearsal.verdict;
      fmt::print(stderr, "    {}\n", rehearsal.reasons.front());
    }
  }
  return verdict;
}

// The stand-ins owe nothing to the controller's model, so the three methods share them.
void add_rehearsals(const TestPlant& plant, std::uint64_t seed, double noise, Tally& tally) {
  const Experiment experiment = collect_logs(plant, seed, noise);
  const int horizon = plant.controller.horizon;
  std::optional<Cast> cast;
  double casting = 0;
  for (const auto& [name, method] :
       {std::pair("dmdc", Method::dmdc), std::pair("keedmd", Method::keedmd),
        std::pair("auto", Method::automatic)}) {
    Progress progress;
    std::optional<Model> model;
    try {
      model = fit(experiment.logs, {.horizon = horizon, .method = method}).model;
    } catch (const Error& error) {
      fmt::print(stderr, "{}, seed {}, {}: refused: {}\n", plant.name, seed, name, error.what());
      continue;
    }
    if (!cast)
      casting =
          seconds([&] { cast = fit_stand_ins(*model, experiment.logs, horizon, 0, progress); });
    Mpc mpc(*model, plant.controller);
    double ratio = 0;
    for (const Trajectory& run : run_tasks(plant, mpc, experiment.noise, seed))
      ratio += run.cost / optimum(plant);
    Verdict verdict{};
    const double looping = seconds([&] { verdict = rehearse_tasks(plant, *model, *cast); });
    tally.longest_seconds = std::max(tally.longest_seconds, casting + looping);
    fmt::print(stderr, "{}, seed {}, {}: {:.3f} of the optimum, {}\n", plant.name, seed, name,
               ratio, to_string(verdict));
    const int good = verdict == Verdict::good ? 1 : 0;
    if (!(ratio <= kMustFail)) {
      ++tally.costly;
      tally.costly_called_good += good;
    } else if (ratio <= kShouldPass) {
      ++tally.fine;
      tally.fine_called_good += good;
    }
    if (method != Method::automatic) continue;
    const Rehearsal starter = rehearse_on(*cast, *model, starting_options(*model), {}, progress);
    ++tally.templates;
    tally.good_templates += starter.verdict == Verdict::good ? 1 : 0;
    if (starter.verdict != Verdict::good)
      fmt::print(stderr, "  its template is {}: {}\n", to_string(starter.verdict),
                 starter.reasons.front());
  }
}

}  // namespace

void rehearsal_verdicts(const PlantsOptions& options, bool as_json) {
  check_range("the number of seeds", options.seeds, 1, 1000);
  Tally tally;
  for (const std::string& name : options.plants.empty() ? test_plant_names() : options.plants) {
    if (name.starts_with("worn")) continue;
    for (int s = 0; s < options.seeds; ++s)
      add_rehearsals(test_plant(name), options.first_seed + s, options.noise, tally);
  }
  const auto of = [](int part, int whole) { return fmt::format("{} of {}", part, whole); };
  const std::string table = aligned(
      {{"case", "measured", "target"},
       {"over twice the optimum, called good", of(tally.costly_called_good, tally.costly), "none"},
       {"within 1.2 of it, called good", of(tally.fine_called_good, tally.fine), "nine in ten"},
       {"auto's template, called good", of(tally.good_templates, tally.templates), "all"},
       {"longest rehearsal (s)", fmt::format("{:.1f}", tally.longest_seconds), "15"}});
  const std::string text = json_object([&](JsonWriter& json) {
    json("costly", tally.costly);
    json("costly_called_good", tally.costly_called_good);
    json("fine", tally.fine);
    json("fine_called_good", tally.fine_called_good);
    json("templates", tally.templates);
    json("good_templates", tally.good_templates);
    json("longest_seconds", tally.longest_seconds);
  });
  std::fputs((as_json ? text : table).c_str(), stdout);
}

}  // namespace keedmd::bench
