#include "cli/commands.hpp"

#include <filesystem>

#include "base/check.hpp"
#include "cli/console.hpp"
#include "codegen/export.hpp"
#include "formats/keywords.hpp"
#include "formats/output_file.hpp"
#include "logs/read_source.hpp"
#include "report/describe.hpp"
#include "report/describe_columns.hpp"
#include "report/rehearsal_output.hpp"
#include "sim/demo_output.hpp"

namespace keedmd::cli {

using namespace detail;
namespace fs = std::filesystem;

namespace {

std::vector<fs::path> log_paths(const Arguments& arguments) {
  return {arguments.logs.begin(), arguments.logs.end()};
}

void refuse_overwriting_input(const Arguments& arguments, const fs::path& output) {
  Names inputs;
  for (const std::string& log : arguments.logs) {
    for (const fs::path& file : files_of_log(log)) inputs.push_back(file.string());
  }
  inputs.insert(inputs.end(), {arguments.model, arguments.nominal, arguments.config, arguments.mpc,
                               arguments.reference});
  for (const std::string& input : inputs) {
    std::error_code absent;
    if (fs::equivalent(input, output, absent)) {
      fail("the output {} is also an input; choose another name", output.string());
    }
  }
}

// Before any long work, so that none of it is lost to a mistyped path.
void check_output(const Arguments& arguments) {
  refuse_overwriting_input(arguments, arguments.output);
  std::error_code absent;
  if (!fs::is_fifo(arguments.output, absent)) const OutputFile probe(arguments.output);
}

// Flags outrank the configuration file.
FitOptions fit_options(const Arguments& arguments) {
  FitOptions options = arguments.config.empty() ? FitOptions{} : read_fit_options(arguments.config);
  if (!arguments.nominal.empty()) options.nominal = read_nominal(arguments.nominal);
  if (!arguments.method.empty()) options.method = parse_method(arguments.method);
  if (!arguments.recipe.empty()) options.recipe = parse_recipe(arguments.recipe);
  if (!arguments.dynamics.empty()) options.dynamics = parse_dynamics(arguments.dynamics);
  if (!arguments.mpc.empty()) options.mpc = read_mpc_options(arguments.mpc);
  if (arguments.dt) check_positive("--dt", *arguments.dt);
  options.dt = arguments.dt.value_or(options.dt);
  options.horizon = arguments.horizon.value_or(options.horizon);
  options.seed = arguments.seed.value_or(options.seed);
  options.threads = arguments.threads.value_or(options.threads);
  return options;
}

Rehearsal run_rehearsal(const Arguments& arguments, const Model& model, const Logs& logs) {
  const MpcOptions mpc = read_mpc_options(arguments.mpc);
  ProgressLine progress;
  Rehearsal rehearsal = keedmd::rehearse(
      model, logs, mpc,
      {arguments.reference.empty() ? Schedule{} : read_schedule(arguments.reference, model, mpc),
       arguments.start, arguments.seed.value_or(0), progress.callback()});
  progress.clear();
  return rehearsal;
}

}  // namespace

void demo(const Arguments& arguments) {
  const System system = built_in_system(arguments.system);
  if (!arguments.output.empty()) check_demo_directory(arguments.output);
  ProgressLine progress;
  const Demo result = run_demo(system, arguments.seed.value_or(0), progress.callback());
  progress.clear();
  print_result(arguments.json ? describe_demo_as_json(result) : describe_demo(result));
  if (arguments.output.empty()) return;
  write_files(arguments.output, demo_files(result));
  print_remarks(
      {fmt::format(
          "Wrote the logs, the settings, the model and report.html to {}. To fit it again there:\n"
          "  keedmd fit logs.csv {} --nominal nominal.toml --horizon {}{} --seed {} -o model.json",
          arguments.output, column_flags(system.columns), system.controller.horizon,
          result.best_flags, result.seed)},
      {});
}

void simulate(const Arguments& arguments) {
  const System system = built_in_system(arguments.system);
  check_output(arguments);
  SimulateOptions options = arguments.simulate;
  options.seed = arguments.seed.value_or(0);
  write_logs(keedmd::simulate(system, options), arguments.output);
  print_remarks({fmt::format("Wrote {} episodes. To fit them:\n  keedmd fit {} {} -o model.json",
                             options.episodes, arguments.output, column_flags(system.columns))},
                {});
}

void fit(const Arguments& arguments) {
  FitOptions options = fit_options(arguments);
  check_output(arguments);
  for (const std::string& log : arguments.logs) {
    std::error_code ignored;
    if (log.find_first_of("./") == std::string::npos && !fs::exists(log, ignored))
      fail("there is no file {}; if it is a column, join it to the others with a comma", log);
  }
  ProgressLine progress;
  options.progress = progress.callback();
  const auto [model, summary] =
      keedmd::fit(read_logs(log_paths(arguments), arguments.columns, arguments.reading), options);
  progress.clear();
  model.save(arguments.output);
  print_remarks(summary.notes, summary.warnings);
  print_summary(describe_fit(model), arguments.output);
}

void predict(const Arguments& arguments) {
  if (arguments.skip && !arguments.free_run) fail("--skip is for a free run; add --free-run");
  const bool saves = !arguments.output.empty();
  if (saves) check_output(arguments);
  const Model model = Model::load(arguments.model);
  const Logs logs = read_logs_for(model, log_paths(arguments), arguments.reading);
  const Prediction prediction =
      keedmd::predict(model, logs,
                      {arguments.horizon.value_or(0), arguments.stride, saves, arguments.relift,
                       arguments.free_run, arguments.skip.value_or(PredictOptions{}.skip)});
  if (saves) write_predictions(logs, prediction, arguments.output);
  print_remarks(prediction.notes, prediction.warnings);
  print_summary(arguments.json ? describe_prediction_as_json(model, prediction)
                               : describe_prediction(model, prediction),
                arguments.output);
}

void columns(const Arguments& arguments) {
  const ColumnList list =
      list_columns(arguments.logs.front(), arguments.columns.time, arguments.columns.time_unit);
  print_remarks(list.notes, list.warnings);
  print_result(arguments.json ? describe_columns_as_json(list) : describe_columns(list));
}

void inspect(const Arguments& arguments) {
  const Model model = Model::load(arguments.model);
  if (arguments.mpc_template && arguments.json)
    fail("--mpc-template prints TOML, so it takes no --json");
  if (arguments.mpc_template) return print_result(mpc_template(model));
  print_result(arguments.json ? describe_model_as_json(model) : describe_model(model));
}

void rehearse(const Arguments& arguments) {
  const bool saves = !arguments.output.empty();
  if (saves) check_output(arguments);
  const Model model = Model::load(arguments.model);
  const Logs logs = read_logs_for(model, log_paths(arguments), arguments.reading);
  print_remarks(logs.notes, logs.warnings);
  const Rehearsal rehearsal = run_rehearsal(arguments, model, logs);
  if (saves) write_rehearsal(model, rehearsal, arguments.output);
  print_summary(
      arguments.json ? describe_rehearsal_as_json(rehearsal) : describe_rehearsal(model, rehearsal),
      arguments.output);
}

void report(const Arguments& arguments) {
  if (arguments.mpc.empty() && !(arguments.reference.empty() && arguments.start.empty())) {
    fail("--reference and --start are for the closed loop; add --mpc");
  }
  check_output(arguments);
  const Model model = Model::load(arguments.model);
  const Logs logs = read_logs_for(model, log_paths(arguments), arguments.reading);
  print_remarks(logs.notes, logs.warnings);
  const int horizon = arguments.horizon.value_or(0);
  if (arguments.mpc.empty()) return write_report(model, logs, arguments.output, horizon);
  write_rehearsal_report(model, logs, run_rehearsal(arguments, model, logs), arguments.output,
                         horizon);
}

void export_controller(const Arguments& arguments) {
  const Exported exported =
      generate_controller(Model::load(arguments.model), read_mpc_options(arguments.mpc),
                          {arguments.name, arguments.float32});
  for (const auto& [name, text] : exported.files)
    refuse_overwriting_input(arguments, fs::path(arguments.output) / name);
  write_files(arguments.output, exported.files);
  print_remarks(exported.notes, exported.warnings);
  print_result(describe_export(exported, arguments.output, arguments.name));
}

}  // namespace keedmd::cli
