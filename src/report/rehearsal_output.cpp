#include "report/rehearsal_output.hpp"

#include <functional>

#include "base/check.hpp"
#include "base/text.hpp"
#include "data/runs.hpp"
#include "formats/csv_writer.hpp"
#include "formats/output_file.hpp"
#include "linalg/algebra.hpp"
#include "report/describe.hpp"
#include "report/report.hpp"

namespace keedmd {
namespace detail {
namespace {

std::vector<Names> rehearsal_table(const Model& model, const Rehearsal& rehearsal) {
  std::vector<Names> rows{{"stand-in"}};
  for (int s = 1; s <= count(rehearsal.stand_ins); ++s) rows.front().push_back(std::to_string(s));
  const auto add = [&](std::string label, const auto& figure, double factor = 1,
                       const char* unit = "") {
    Names& row = rows.emplace_back(Names{std::move(label)});
    for (const StandInRun& run : rehearsal.stand_ins) {
      row.push_back(fmt::format("{:.4g}{}", factor * std::invoke(figure, run), unit));
    }
  };
  add("its own held-out error", &StandInRun::held_out_error, 100, " %");
  add("cost", &StandInRun::cost);
  add("cost with an exact model", &StandInRun::own_cost);
  const Names measured = model.columns().measured();
  for (int i = 0; i < count(measured); ++i) {
    add("RMS tracking error of " + excerpt(measured[i]),
        [i](const StandInRun& run) { return run.tracking_error[i]; });
  }
  add("largest excess over a bound", &StandInRun::bound_excess);
  add("time with an input on a bound", &StandInRun::saturated, 100, " %");
  add("chatter", &StandInRun::chatter, 100, " %");
  add("time outside the logs", &StandInRun::outside, 100, " %");
  add("failed steps", &StandInRun::failed_steps);
  return rows;
}

std::string rehearsal_scope(const Model& model, const Rehearsal& rehearsal) {
  return fmt::format(
      "The stand-ins' closed loops differ by {:.3g} % of the data's spread. On this machine a step "
      "takes {:.1f} us, and {:.0f} us at most, of a period of {:g} s.",
      100 * rehearsal.disagreement, 1e6 * rehearsal.mean_step_seconds,
      1e6 * rehearsal.longest_step_seconds, model.dt());
}

}  // namespace

std::string describe_rehearsal(const Model& model, const Rehearsal& rehearsal) {
  std::string text = fmt::format(
      "Rehearsed {} steps ({:.4g} s) on stand-ins like this one: {}\n\n{}\n{}\n\nVerdict: {}\n",
      rehearsal.reference.rows(), rehearsal.reference.rows() * model.dt(),
      rehearsal.stand_ins.front().model, aligned(rehearsal_table(model, rehearsal)),
      rehearsal_scope(model, rehearsal), to_string(rehearsal.verdict));
  for (const std::string& reason : rehearsal.reasons) text += fmt::format("- {}\n", reason);
  return text;
}

std::string describe_rehearsal_as_json(const Rehearsal& rehearsal) {
  return json_object([&](JsonWriter& json) {
    std::vector<std::function<void()>> runs;
    runs.reserve(rehearsal.stand_ins.size());
    for (const StandInRun& run : rehearsal.stand_ins)
      runs.emplace_back([&] { figures(json, run); });
    figures(json, rehearsal);
    json("steps", rehearsal.reference.rows());
    json("stand_ins", runs);
  });
}

}  // namespace detail

using namespace detail;

void write_rehearsal(const Model& model, const Rehearsal& rehearsal,
                     const std::filesystem::path& file) {
  const Names measured = model.columns().measured();
  Names header = concatenated(Names{"stand_in", "time"}, measured);
  for (const std::string& name : measured) header.push_back(name + "_ref");
  extend(header, model.columns().input);
  std::vector<Matrix> parts;
  for (const StandInRun& run : rehearsal.stand_ins) {
    Matrix stamps(run.states.rows(), 2);
    for (int k = 0; k < stamps.rows(); ++k) {
      stamps(k, 0) = 1 + count(parts);
      stamps(k, 1) = sample_time(k, model.dt());
    }
    parts.push_back(side_by_side(side_by_side(stamps, run.states),
                                 side_by_side(rehearsal.reference, run.inputs)));
  }
  if (parts.empty()) fail("the rehearsal has no closed loops");
  write_file(file, format_table(header, stacked(parts)));
}

void write_rehearsal_report(const Model& model, const Logs& logs, const Rehearsal& rehearsal,
                            const std::filesystem::path& file, int horizon) {
  if (rehearsal.stand_ins.empty()) fail("the rehearsal has no closed loops");
  write_file(file, format_report(model, logs, horizon, [&](JsonWriter& json) {
               json("rehearsal", rehearsal);
               json("rehearsal_table", rehearsal_table(model, rehearsal));
               json("rehearsal_scope", rehearsal_scope(model, rehearsal));
               json("inputs", model.columns().input);
             }));
}

}  // namespace keedmd
