#include "sim/demo_output.hpp"

#include <fstream>
#include <sstream>

#include "base/angles.hpp"
#include "base/check.hpp"
#include "data/columns.hpp"
#include "formats/csv_writer.hpp"
#include "formats/json_writer.hpp"
#include "formats/model_file.hpp"
#include "formats/settings_writer.hpp"
#include "linalg/algebra.hpp"
#include "report/describe.hpp"
#include "report/report.hpp"

namespace keedmd::detail {
namespace {

double short_seconds(const Demo& demo) { return demo.system.controller.horizon * demo.system.dt; }
double long_seconds(const Demo& demo) { return demo.system.steps * demo.system.dt; }

double change_in_cost(const Demo& demo, const Contender& contender) {
  return 100 * (contender.task->cost / demo.contenders.front().task->cost - 1);
}

std::vector<Names> demo_table(const Demo& demo) {
  const bool controlled = demo.contenders.front().task.has_value();
  std::vector<Names> rows{{"model", "lifted states"}};
  if (controlled) rows.front().insert(rows.front().end(), {"closed-loop cost", "against nominal"});
  for (const double seconds : {short_seconds(demo), long_seconds(demo)}) {
    rows.front().push_back(fmt::format("RMSE, {:g} s", seconds));
  }
  for (const Contender& contender : demo.contenders) {
    Names& row = rows.emplace_back(
        Names{contender.name, contender.model ? std::to_string(contender.model->lifted()) : "-"});
    if (controlled) {
      row.push_back(contender.task ? fmt::format("{:.1f}", contender.task->cost) : "-");
      row.push_back(contender.task ? fmt::format("{:+.2f} %", change_in_cost(demo, contender))
                                   : "-");
    }
    for (const double error : {contender.short_error, contender.long_error})
      row.push_back(fmt::format("{:.3g}", error));
  }
  return rows;
}

std::string logs_text(const Logs& logs) {
  std::string text;
  format_logs(logs, [&](std::string_view part) { text += part; });
  return text;
}

// Moved by whole turns, so that each angle ends on the turn of its reference.
Matrix ending_near(const Demo& demo, const Matrix& states) {
  Vector turns(states.cols());
  for (const int i : angle_indices(demo.system.columns)) {
    const double error =
        states(states.rows() - 1, i) - demo.reference.rows_from(states.rows() - 1)[i];
    turns[i] = error - wrapped(error);
  }
  return shifted(states, turns, -1);
}

void write_experiment(const Demo& demo, JsonWriter& json) {
  json("table", demo_table(demo));
  json("open_loop", [&] {
    for (const Contender& contender : demo.contenders)
      json(contender.name, contender.error_by_step);
  });
  // The positions alone.
  const int shown = count(demo.system.columns.position) + count(demo.system.columns.state);
  json("closed_loop", [&] {
    if (!demo.reference.empty()) json("reference", column_range(demo.reference, 0, shown));
    for (const Contender& contender : demo.contenders) {
      if (contender.task)
        json(contender.name,
             column_range(ending_near(demo, contender.task->episode.states), 0, shown));
    }
  });
}

}  // namespace

std::string describe_demo(const Demo& demo) {
  std::string text =
      fmt::format("{}, seed {}: fitted to {} runs of {:g} s, and tested on {} new ones\n\n{}",
                  demo.system.name, demo.seed, demo.training.episodes.size(), long_seconds(demo),
                  demo.test.episodes.size(), aligned(demo_table(demo)));
  if (demo.system.name == "cart-pole") {
    text +=
        "\nThe paper's one run cut the cost by 68.00 % with EDMD and by 96.75 % with KEEDMD.\n"
        "The upright pole amplifies any error about 100,000 times in 2 s, so the zero predictor\n"
        "is hard to beat for that long. The controller looks 0.4 s ahead.\n";
  }
  return text;
}

std::string describe_demo_as_json(const Demo& demo) {
  return json_object([&](JsonWriter& json) {
    json("system", demo.system.name);
    json("seed", demo.seed);
    json("short_seconds", short_seconds(demo));
    json("long_seconds", long_seconds(demo));
    json("models", [&] {
      for (const Contender& contender : demo.contenders) {
        json(contender.name, [&] {
          if (contender.model) json("lifted", contender.model->lifted());
          if (contender.task) {
            json("cost", contender.task->cost);
            json("cost_change_percent", change_in_cost(demo, contender));
            json("failed_steps", contender.task->failures);
          }
          json("rmse_short", contender.short_error);
          json("rmse_long", contender.long_error);
        });
      }
    });
  });
}

Files demo_files(const Demo& demo) {
  const System& system = demo.system;
  const Model& model = *demo.contenders[demo.best].model;
  Files files{{"logs.csv", logs_text(demo.training)},
              {"test.csv", logs_text(demo.test)},
              {"nominal.toml", format_nominal(system.nominal)},
              {"model.json", format_model(model)},
              {"report.html", format_report(model, demo.test, 0, [&](JsonWriter& json) {
                 json("demo", [&] { write_experiment(demo, json); });
               })}};
  if (system.columns.input.empty()) return files;
  files.emplace_back("mpc.toml", format_basic_mpc(system.controller));
  files.emplace_back("reference.csv", format_table(system.columns.measured(), demo.reference));
  return files;
}

void check_demo_directory(const std::filesystem::path& directory) {
  std::error_code absent;
  if (std::filesystem::exists(directory, absent) && !std::filesystem::is_directory(directory))
    fail("{} exists and is not a directory", directory.string());
  std::ostringstream report;
  report << std::ifstream(directory / "report.html").rdbuf();
  if (report.view().find("\"demo\":") != std::string_view::npos) return;
  for (const char* name : {"logs.csv", "test.csv", "nominal.toml", "model.json", "report.html",
                           "mpc.toml", "reference.csv"}) {
    if (!std::filesystem::exists(directory / name, absent)) continue;
    fail("the demonstration would replace {}; choose another directory",
         (directory / name).string());
  }
}

std::string column_flags(const Columns& columns) {
  Names flags;
  const auto add = [&](const char* flag, const std::string& names) {
    if (!names.empty()) flags.push_back(fmt::format("--{} {}", flag, names));
  };
  add("time", columns.time);
  add("episode", columns.episode);
  add("state", join(columns.state, ","));
  add("position", join(columns.position, ","));
  add("velocity", join(columns.velocity, ","));
  add("input", join(columns.input, ","));
  add("disturbance", join(columns.disturbance, ","));
  add("angle", join(columns.angle, ","));
  add("reference", join(columns.reference, ","));
  return join(flags, " ");
}

}  // namespace keedmd::detail
